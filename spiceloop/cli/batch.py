"""`spiceloop batch`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spiceloop.cli import options, output
from spiceloop.cli.options import SEARCH, argument, option
from spiceloop.report import batch_wording as wording

if TYPE_CHECKING:
    from spiceloop.wafer.summary import Summary

_MOST_LINES = 10
_LOG_SECONDS = 10


def batch(
    netlist: options.Netlist,
    targets: Annotated[list[str], argument("TARGET", "Files, folders, or patterns: 'lot/*.s2p'.")],
    out: Annotated[
        Path | None, option("--out", "DIR", "Save here, and skip what is finished here.")
    ] = None,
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
    each: Annotated[
        str | None,
        option("--each", "NAMES", "Parameters with a value for each bias: gm0,Cbe.", options.MODEL),
    ] = None,
    objective: options.Objective = None,
    entries: options.Entries = None,
    method: options.Method = "hybrid",
    engine: options.Engine = None,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler.", SEARCH)
    ] = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
) -> None:
    """Fit each of many files by itself, and show the spread and the outliers.

    A file that fails does not stop the rest, but the exit status is then not 0.

    \b
    Examples:
      spiceloop batch spiral wafer7 --band :20GHz --engine native --out fits
      spiceloop batch hbt 'lot/**/*.mdm' --select vb=0.85 --out fits
      spiceloop batch spiral wafer7 --scheduler tcp://HOST:8786 --out fits
    """
    from spiceloop.api.batch import batch as run_batch

    if out is None:
        output.print_notices(["Nothing will be saved. Add --out DIR to keep the results."])
    try:
        with _progress() as progress:
            result = run_batch(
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
                scheduler=scheduler,
                seed=seed,
                settings=settings,
                out=out,
                progress=progress,
            )
    except KeyboardInterrupt:
        kept = f"The finished files are in {out}. To continue, run the same command."
        remedy = kept if out else "Nothing was saved."
        output.print_remarks("Interrupted", [remedy], "red", stderr=True)
        raise typer.Exit(1) from None
    _show(result, as_json)
    if out:
        output.print_saved(out, "summary.csv, report.html and each file's result")
    if result.failed:
        raise typer.Exit(2 if all(row.bad_input for row in result.failed) else 1)


@contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. A batch can take hours, so a log gets a line now and then."""
    due, last = time.monotonic() + _LOG_SECONDS, ""

    def log(text: str, done: int, total: int) -> None:
        nonlocal due, last
        if time.monotonic() > due and text != last:
            output.print_line(text, stderr=True)
            due, last = time.monotonic() + _LOG_SECONDS, text

    with output.status_bar() as update:
        yield update if sys.stderr.isatty() else log


def _show(result: "Summary", as_json: bool) -> None:
    output.print_notices(result.notices)
    if as_json:
        output.print_json(result.to_json())
    else:
        _print_figures(result)
    causes = [
        row.cause if row.file in row.cause else f"{row.file}: {row.cause}"
        for row in result.failed
        if row.cause
    ]
    if causes[_MOST_LINES:]:
        causes[_MOST_LINES:] = [f"{len(causes) - _MOST_LINES:,} more files; see summary.csv."]
    output.print_remarks("Failed", causes, "red", stderr=True)


def _print_figures(result: "Summary") -> None:
    if rows := wording.spread_rows(result):
        output.print_table(wording.SPREAD_HEADERS, rows, wording.SPREAD_HEADERS[1:])
        output.print_line()
    if rows := wording.outlier_rows(result):
        output.print_table(wording.OUTLIER_HEADERS, rows[:_MOST_LINES], wording.OUTLIER_HEADERS[2:])
        if rows[_MOST_LINES:]:
            output.print_line(f"and {len(rows) - _MOST_LINES:,} more", "dim")
        output.print_line()
    output.print_facts(wording.headline(result))
