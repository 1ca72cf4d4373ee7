"""`spiceloop.extract`: a netlist's element values from S-parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

from spiceloop.api.extraction import Extraction, interrupted, result_folder
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.load import load_circuit
from spiceloop.circuit.parameters import Params, parse_names
from spiceloop.data.biases import Select
from spiceloop.data.load import Selection, Source, load_targets
from spiceloop.engines.choice import choose_engine
from spiceloop.errors import InputError, check_options
from spiceloop.files import PathLike
from spiceloop.fit.checkpoint import Checkpoint, fingerprint
from spiceloop.fit.circuits import CircuitFitter
from spiceloop.fit.functions import function_model
from spiceloop.fit.goal import Goal
from spiceloop.fit.ledger import Progress
from spiceloop.fit.problem import Problem
from spiceloop.fit.run import FitInterrupted, Model, run_fit
from spiceloop.fit.search import SearchOptions
from spiceloop.optimize.settings import GivenSettings, parse_settings
from spiceloop.units import Band


class FitOptions(TypedDict, total=False):
    """The options that say what to fit and how. Each is the flag of the same name."""

    band: Band | None
    ports: str | Sequence[int] | None
    select: Select | None
    column: str | None
    open: Source | None
    short: Source | None
    params: Params | None
    priors: Params | None
    fit: str | Sequence[str] | None
    objective: str | None
    entries: str | Sequence[str | int] | None
    method: str
    settings: GivenSettings | None
    engine: str | None
    workers: int | None
    seed: int


class ExtractOptions(FitOptions, total=False):
    each: str | Sequence[str] | None
    out: PathLike | None
    resume: bool
    progress: Progress | None


def extract(
    netlist: PathLike | Callable[..., Any],
    target: Source | Sequence[Source],
    **options: Unpack[ExtractOptions],
) -> Extraction:
    """Fit a netlist to one target, or jointly to several.

    `netlist` is a path, a library name, or a function `model(frequencies, **values)` that returns
    Y[frequency, port, port]. A target is a path or an `skrf.Network`. The options are the flags of
    `spiceloop extract`; --param, --prior and --set are `params`, `priors` and `settings`:

        result = extract("spiral", "coil.s2p", band=":20GHz", params={"Rs": (0.1, 10)})
        result.parameters["Ls"].value

    Raises InputError for a file or an option that cannot be used.
    """
    check_options(options, ExtractOptions)
    search, out = search_options(options, options.get("progress")), options.get("out")
    if options.get("resume") and out is None:
        raise InputError("--resume needs the folder of the interrupted run. Add its --out.")
    problem, model, identity = _state_problem(netlist, target, options)
    folder = result_folder(out, netlist, target)
    if folder:
        checkpoint = Checkpoint(folder, fingerprint(problem, identity))
        search = replace(search, checkpoint=checkpoint)
        if options.get("resume"):
            resumed = f"Resumed from {checkpoint.path}."
            afresh = f"{folder} holds no checkpoint, so the search started afresh."
            model = replace(
                model, notices=[*model.notices, resumed if checkpoint.load() else afresh]
            )
    try:
        result = Extraction.of(run_fit(problem, model, search))
    except FitInterrupted as interruption:
        raise interrupted(Extraction.of(interruption.result), folder) from None
    if folder and search.checkpoint:
        result.save(folder)
        search.checkpoint.discard()
    return result


def check_fittable(circuit: Circuit) -> None:
    if not circuit.free_names and not circuit.stated:
        raise InputError(
            f"{circuit.path} has nothing to fit. Write {{{{ NAME }}}} in place of values, or name "
            "elements with --fit NAMES or --fit all."
        )


def search_options(options: FitOptions, progress: Progress | None = None) -> SearchOptions:
    settings = parse_settings(options.get("settings"))
    return SearchOptions(
        options.get("method", "hybrid"), options.get("seed", 0), settings, progress
    )


def _state_problem(
    netlist: PathLike | Callable[..., Any],
    target: Source | Sequence[Source],
    options: ExtractOptions,
) -> tuple[Problem, Model, str]:
    """Also a text that stands for the model, to tell one checkpoint from another."""
    goal = Goal(options.get("objective"), options.get("entries"), parse_names(options.get("each")))
    params, priors, engine = options.get("params"), options.get("priors"), options.get("engine")
    if callable(netlist):
        if engine not in (None, "analytic"):
            raise InputError(f"A Python function cannot run on {engine}. Leave out `engine`.")
        targets = load_targets(target, Selection.of(options))
        problem, model = function_model(netlist, targets, goal, params, priors)
        sample = problem.space.values(problem.space.middle())[:, 0]
        return problem, model, str(problem.engine.admittance(sample, targets[0].frequencies[:3]))
    choose_engine(engine, options.get("workers"))  # ngspice loads while the files are read
    circuit = load_circuit(netlist, params, options.get("fit"), priors)
    check_fittable(circuit)
    fitter = CircuitFitter(circuit, engine, options.get("workers"))
    problem = fitter.problem(load_targets(target, Selection.of(options)), goal)
    nominal = {parameter.name: parameter.nominal for parameter in problem.parameters}
    return problem, fitter.model(problem), circuit.text(nominal)
