"""`spiceloop scalable fit`, `sample` and `predict`."""

from pathlib import Path
from typing import Annotated

import typer

from spiceloop.cli import options, output
from spiceloop.cli.options import argument, option
from spiceloop.cli.simulate import _print_first_column
from spiceloop.report import scalable_wording as wording
from spiceloop.report.wording import counted

scalable = typer.Typer(
    name="scalable",
    help="One model for every geometry of a component.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@scalable.command()
def fit(
    table: Annotated[str, argument("TABLE", "A CSV table: a file column, and one a parameter.")],
    kind: Annotated[str, option("--kind", "KIND", "polynomial, ec-nn or sse-nn.")] = "polynomial",
    netlist: Annotated[
        str | None, option("--netlist", "NETLIST", "For ec-nn: a template's path or library name.")
    ] = None,
    params: options.Params = None,
    out: options.Out = None,
    as_json: options.Json = False,
    band: options.Band = None,
    seed: options.Seed = 0,
) -> None:
    """Fit one model to a sweep over geometry.

    The neural kinds also write model.cir, a subcircuit whose parameters are the table's columns.

    \b
    Examples:
      spiceloop scalable fit sweep/geometry.csv --out model
      spiceloop scalable fit sweep/geometry.csv --kind sse-nn --band 1G:100G --out model
      spiceloop scalable fit sweep/geometry.csv --kind ec-nn --netlist line-ladder --out model
    """
    from spiceloop.api.scalable import scalable_fit

    with output.status_bar() as update:
        result = scalable_fit(
            table,
            kind,
            netlist=netlist,
            params=params,
            band=band,
            seed=seed,
            out=out,
            progress=update,
        )
    output.print_notices(result.notices)
    if as_json:
        output.print_json(result.to_json())
    else:
        output.print_table(wording.RANGE_HEADERS, wording.range_rows(result.ranges), ("From", "To"))
        output.print_line()
        output.print_facts(wording.fit_headline(result) | wording.fit_details(result))
        output.print_remarks("Faulty, left out", (f"{f.file}: {f.reason}." for f in result.faulty))
    if out or not as_json:
        output.print_saved(out)


@scalable.command()
def sample(
    command: Annotated[
        list[str], argument("COMMAND", "The simulator, with {NAME} for each value, and {out}.")
    ],
    ranges: Annotated[list[str], option("--range", "NAME=LO:HI", "A parameter to vary.")],
    out: Annotated[Path, option("--out", "DIR", "Store the samples here, and resume from here.")],
    constraints: Annotated[
        list[str] | None, option("--constraint", "TEXT", "A linear inequality: '3*W + S <= 70'.")
    ] = None,
    accuracy: Annotated[float, option("--accuracy", "DB", "The largest error in S.")] = -50,
    max_samples: Annotated[int, option("--max-samples", "N", "Stop at so many samples.")] = 200,
    as_json: options.Json = False,
    band: options.Band = None,
    seed: options.Seed = 0,
) -> None:
    """Run a simulator at adaptively chosen geometries, until a model is accurate.

    The command runs without a shell, and writes a Touchstone file to {out} or {out}.sNp. To resume
    a stopped run, repeat it.

    \b
    Example:
      spiceloop scalable sample --range W=10:30 --range S=5:15 --constraint '3*W + S <= 70' \\
          --accuracy -55 --out run -- ./solver --width {W} --space {S} -o {out}.s2p
    """
    from spiceloop.api.scalable import scalable_sample

    try:
        result = scalable_sample(
            command,
            ranges,
            out=out,
            constraints=constraints,
            accuracy=accuracy,
            max_samples=max_samples,
            band=band,
            seed=seed,
            progress=lambda text: output.print_line(text, stderr=True),
        )
    except KeyboardInterrupt:
        remedy = f"The finished samples are in {out}. To continue, run the same command."
        output.print_remarks("Interrupted", [remedy], "red", stderr=True)
        raise typer.Exit(1) from None
    output.print_notices(result.notices)
    if as_json:
        output.print_json(result.to_json())
    else:
        output.print_facts(wording.sampling_headline(result) | {"Model": result.model.structure})
    output.print_saved(out, "the samples, their table and their model")


@scalable.command(context_settings={"allow_extra_args": True})
def predict(
    context: typer.Context,
    model: Annotated[str, argument("MODEL", "A model.json, or its folder.")],
    at: Annotated[list[str], option("--at", "NAME=VALUE...", "The geometry.")],
    freq: Annotated[
        str | None, option("--freq", "LO:HI:N", "Frequencies. Default: those that were fitted.")
    ] = None,
    out: Annotated[
        Path | None, option("--out", "FILE.sNp", "Write the S-parameters as Touchstone.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compute a scalable model's S-parameters at one geometry.

    \b
    Example:
      spiceloop scalable predict model/model.json --at length_um=220 gap_um=25 --out part.s2p
    """
    from spiceloop.api.scalable import scalable_predict

    result = scalable_predict(model, [*at, *context.args], freq=freq, out=out)
    output.print_remarks("Warning", result.notices, stderr=True)
    if as_json:
        output.print_json(result.to_json())
    elif out is None:
        _print_first_column(result.frequencies, result.y)
    if out is not None:
        output.print_saved(out, counted(len(result.frequencies), "point"))
