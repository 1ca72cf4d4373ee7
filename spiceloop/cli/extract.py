"""`spiceloop extract`."""

from typing import TYPE_CHECKING

import typer

from spiceloop.cli import options, output
from spiceloop.cli.results import print_fit

if TYPE_CHECKING:
    from spiceloop.fit.result import FitResult


def extract(
    netlist: options.Netlist,
    targets: options.Targets,
    out: options.Out = None,
    resume: options.Resume = False,
    as_json: options.Json = False,
    band: options.Band = None,
    ports: options.Ports = None,
    select: options.Select = None,
    column: options.Column = None,
    open_dummy: options.Open = None,
    short_dummy: options.Short = None,
    params: options.Params = None,
    priors: options.Priors = None,
    fit: options.Fit = None,
    each: options.Each = None,
    objective: options.Objective = None,
    entries: options.Entries = None,
    method: options.Method = "hybrid",
    engine: options.Engine = None,
    workers: options.Workers = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
) -> None:
    """Fit a netlist's element values to S-parameters.

    Several targets, or several biases of an .mdm file, are fitted jointly.

    \b
    Examples:
      spiceloop extract spiral coil.s2p --band :20GHz --out fit
      spiceloop extract my.cir part.s2p --param Rs=0.1:10 --param Cp=35f
      spiceloop extract vendor.lib part.s2p --fit R1,L1
      spiceloop extract hbt sweep.mdm --select vb=0.85 --open o.mdm --short s.mdm
      spiceloop extract hbt low.s2p high.s2p --each gm0,Rbe,Cbe --engine native
    """
    from spiceloop.api.extract import extract as run_extraction
    from spiceloop.api.extraction import Interrupted

    try:
        with output.search_progress() as progress:
            result = run_extraction(
                netlist,
                targets,
                band=band,
                ports=ports,
                select=select,
                column=column,
                open=open_dummy,
                short=short_dummy,
                params=params,
                priors=priors,
                fit=fit,
                each=each,
                objective=objective,
                entries=entries,
                method=method,
                engine=engine,
                workers=workers,
                seed=seed,
                settings=settings,
                out=out,
                resume=resume,
                progress=progress,
            )
    except Interrupted as interrupted:
        _show(interrupted.result, as_json)
        if interrupted.folder is None:
            remedy = "Nothing was saved. With --out DIR an interrupted search can be resumed."
        else:
            output.print_saved(interrupted.folder, "the best model so far")
            remedy = "To continue, run the same command with --resume."
        output.print_remarks("Interrupted", [remedy], "red", stderr=True)
        raise typer.Exit(1) from None
    _show(result, as_json)
    if out or not as_json:
        output.print_saved(out)


def _show(result: "FitResult", as_json: bool) -> None:
    output.print_notices(result.notices)
    if as_json:
        output.print_json(result.to_json())
    else:
        print_fit(result)
