"""`spiceloop.batch`: many files, each fitted by itself."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from spiceloop.api.extract import (
    FitOptions,
    check_fittable,
    search_options,
)
from spiceloop.api.extraction import Extraction
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.library import find_netlist
from spiceloop.circuit.load import load_circuit
from spiceloop.circuit.parameters import match_name, parse_names
from spiceloop.circuit.source import Source as NetlistSource
from spiceloop.data.load import Selection, Source, targets_in
from spiceloop.engines.choice import check_engine
from spiceloop.errors import InputError, SpiceloopError, check_options, suggest
from spiceloop.files import PathLike, json_text, prepare_folder, write_files
from spiceloop.fit.goal import Goal
from spiceloop.fit.objectives import find_objective
from spiceloop.fit.result import FitResult
from spiceloop.wafer.dies import find_dies, portable
from spiceloop.wafer.run import Progress, Run
from spiceloop.wafer.store import SUMMARY_NAMES, Store
from spiceloop.wafer.summary import Summary
from spiceloop.wafer.work import Recipe, Texts


class BatchOptions(FitOptions, total=False):
    each: str | Sequence[str] | None
    out: PathLike | None
    scheduler: Any
    progress: Progress | None


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Summary):
    """`rows` has each file's values or its cause of failure; `spread` and `outliers` sum up."""

    _store: Store

    def save(self, folder: PathLike) -> Path:
        """Write summary.csv, summary.json, report.html and a subfolder for each fitted file."""
        from spiceloop.report.batch import batch_page

        store = Store(prepare_folder(folder))
        if not store.folder.samefile(self._store.folder):
            for row in self.rows:
                if row.folder:
                    self._store.copy(row.folder, store)
        texts = self.csv_text(), json_text(self.to_json()), batch_page(self)
        write_files(folder, dict(zip(SUMMARY_NAMES, texts, strict=True)))
        return Path(folder)


def batch(
    netlist: PathLike, targets: Source | Iterable[Source], **options: Unpack[BatchOptions]
) -> Batch:
    """Fit a netlist to each target by itself, as `extract` would with the same options.

    A target is a file, a folder, a pattern such as "lot/**/*.s2p", or an `skrf.Network`. With
    `out`, what is finished there and unchanged is not fitted again. `scheduler` is the address of a
    Dask scheduler, or a Dask cluster or client; without it, `workers` local processes are used.

        wafer = batch("spiral", "wafer7", band=":20GHz", out="fits")
        wafer.spread["Ls"].median, wafer.outliers, wafer.failed

    Raises InputError for a netlist or an option that cannot be used. A bad target raises nothing:
    its row is among `failed`.
    """
    began = time.perf_counter()
    check_options(options, BatchOptions)
    scheduler, out = options.get("scheduler"), options.get("out")
    recipe, circuit = _recipe(netlist, options)
    dies, remarks = find_dies(targets, [options.get("open"), options.get("short")])
    if scheduler is not None and options.get("workers"):
        remarks.append("--workers has no effect with --scheduler: every thread there takes a file.")
    store = _temporary_store() if out is None else Store(prepare_folder(out).absolute())
    run = Run(recipe, dies, store, options.get("progress"))

    def conclude() -> Batch:
        seconds = time.perf_counter() - began
        result = Batch(circuit.name, tuple(run.rows), seconds, tuple(remarks), store)
        if out is not None:
            result.save(out)
        return result

    run.recall(locally=scheduler is None)
    try:
        run.fit(options.get("workers"), scheduler)
    except (KeyboardInterrupt, SpiceloopError):
        # If a subfolder has changed, the earlier summary is no longer true.
        if any(row.status != "pending" and not row.reused for row in run.rows):
            with suppress(SpiceloopError):
                conclude()
        raise
    return conclude()


def _recipe(netlist: PathLike, options: BatchOptions) -> tuple[Recipe, Circuit]:
    """What would fail every file alike is refused here, once."""
    if callable(netlist):
        raise InputError("A batch needs a netlist. Fit a Python function with `extract` in a loop.")
    check_engine(options.get("engine"), options.get("workers"))
    params, priors, fit = options.get("params"), options.get("priors"), options.get("fit")
    source = NetlistSource(find_netlist(netlist))
    circuit = load_circuit(source, params, fit, priors)
    check_fittable(circuit)
    _read_branches(circuit)
    recipe = Recipe(
        netlist=source.files(),
        params=params,
        priors=priors,
        fit=parse_names(fit),
        selection=_portable_selection(Selection.of(options)),
        goal=_goal(circuit, options),
        search=search_options(options),
        engine=options.get("engine"),
        export=_result_texts,
    )
    return recipe, circuit


def _read_branches(circuit: Circuit) -> None:
    """A template that branches on a value may include other files towards the ends of its range."""
    nominal = {name: parameter.nominal for name, parameter in circuit.stated.items()}
    for name in circuit.free_names if circuit.render_again else ():
        for end in (circuit.stated[name].low, circuit.stated[name].high):
            with suppress(InputError):
                circuit.text(nominal | {name: end})


def _portable_selection(selection: Selection) -> Selection:
    dummies = [None if d is None else portable(d) for d in (selection.open, selection.short)]
    selection = replace(selection, open=dummies[0], short=dummies[1])
    targets_in([], replace(selection, select=None, column=None))  # checks the band and the dummies
    return selection


def _goal(circuit: Circuit, options: BatchOptions) -> Goal:
    goal = Goal(options.get("objective"), options.get("entries"), parse_names(options.get("each")))
    if goal.objective:
        find_objective(goal.objective)
    for name in goal.each:
        if not match_name(name, circuit.free_names):
            remedy = suggest(name, circuit.free_names)
            raise InputError(f"--each {name} names no fitted parameter. {remedy}")
    return goal


def _result_texts(result: FitResult) -> Texts:
    """What `extract` saves, less the page: drawing it can take longer than the fit."""
    return Extraction.of(result)._model_files() | {"result.json": json_text(result.to_json())}


def _temporary_store() -> Store:
    """Holds the results until `Batch.save`, so that memory does not grow with them."""
    store = Store(Path(tempfile.mkdtemp(prefix="spiceloop-")))
    weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
    return store
