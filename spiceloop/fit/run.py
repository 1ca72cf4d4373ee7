"""A whole fit: the search, the final simulation and the verdict on each value."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.circuit.parameters import Parameter
from spiceloop.data.target import Target
from spiceloop.errors import SpiceloopError
from spiceloop.fit.misfit import misfit_notices
from spiceloop.fit.problem import Problem
from spiceloop.fit.result import Estimate, FitResult, TargetFit
from spiceloop.fit.search import SearchInterrupted, SearchOptions, Solution, search
from spiceloop.fit.trust import assess


@dataclass(frozen=True)
class Model:
    """What a result says of the model, beyond the problem itself."""

    name: str
    export: Callable[[Reals, Target], tuple[str, Complexes]] | None = None
    """From one target's values: the netlist, and its Y simulated afresh."""
    checked: bool = False
    """Whether `export` simulates with ngspice."""
    fixed: Sequence[Parameter] = ()
    """Fixed parameters that are not among the engine's columns."""
    notices: Sequence[str] = ()


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C, carrying the best so far as an unfinished result."""

    def __init__(self, result: FitResult) -> None:
        super().__init__()
        self.result = result


def run_fit(
    problem: Problem, model: Model, options: SearchOptions, starts: Reals | None = None
) -> FitResult:
    began = time.perf_counter()
    try:
        result = conclude(search(problem, options, starts), model, options)
    except SearchInterrupted as interruption:
        result = conclude(interruption.solution, model, options)
    result = replace(result, seconds=time.perf_counter() - began)
    if not result.finished:
        raise FitInterrupted(result)
    return replace(result, notices=(*result.notices, *misfit_notices(problem, result.fits)))


def conclude(solution: Solution, model: Model, options: SearchOptions) -> FitResult:
    """The result of a search, with `seconds` left for the caller to fill."""
    problem, assessment = solution.surface.problem, assess(solution)
    space = problem.space
    constants = [
        p for p in [*problem.parameters, *model.fixed] if p.fixed and p.name not in problem.given
    ]
    fixed = {p.name: _fixed(p.low, p.unit) for p in constants}
    fits = []
    for index, (target, values) in enumerate(zip(problem.targets, solution.values, strict=True)):
        own = {space.parameters[c].name: assessment.estimates[c] for c in space.coordinates[index]}
        given = {
            p.name: _fixed(problem.given[p.name][index], p.unit)
            for p in problem.parameters
            if p.name in problem.given
        }
        netlist, y = _final_model(problem, model, values, target)
        objective = problem.objective.value(y, target, problem.counted)
        fits.append(TargetFit(target, {**own, **given, **fixed}, y, netlist, objective))
    notices = [*(n for target in problem.targets for n in target.notices), *model.notices]
    if solution.failures:
        notices.append(
            f"{solution.failures} of {solution.evaluations} candidates could not be simulated, "
            "and were passed over."
        )
    return FitResult(
        model=model.name,
        method=options.method,
        engine=problem.engine.name,
        seed=int(options.seed),
        evaluations=solution.evaluations,
        failures=solution.failures,
        seconds=0.0,
        objective_name=problem.objective.name,
        parameters={**dict(zip(space.labels, assessment.estimates, strict=True)), **fixed},
        fits=tuple(fits),
        each=tuple(problem.each) if len(fits) > 1 else (),
        history=solution.history,
        correlations=assessment.correlations,
        rivals=assessment.rivals,
        advice=assessment.advice,
        notices=tuple(dict.fromkeys(notices)),
        finished=solution.finished,
        checked=model.checked,
    )


def _final_model(
    problem: Problem, model: Model, values: Reals, target: Target
) -> tuple[str | None, Complexes]:
    netlist = None
    if model.export:
        netlist, y = model.export(values, target)
    else:
        y = problem.engine.admittance(values[None], target.frequencies)[0]
    if not np.isfinite(y).all():
        raise SpiceloopError(
            f"The best values of {model.name} cannot be simulated at every frequency of "
            f"{target.name}. Narrow the ranges or the band."
        )
    return netlist, y


def _fixed(value: float, unit: str) -> Estimate:
    return Estimate(float(value), float(value), float(value), None, "fixed", unit)
