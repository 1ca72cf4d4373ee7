"""Fitting a Python function, on the analytic engine."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from spiceloop.circuit.parameters import Parameter, Params, parse_priors, parse_ranges
from spiceloop.data.target import Target
from spiceloop.engines.analytic import AnalyticEngine
from spiceloop.errors import InputError, suggest
from spiceloop.fit.goal import Goal, common_ports, data_notices
from spiceloop.fit.problem import Problem
from spiceloop.fit.run import Model


def function_model(
    function: Callable[..., Any],
    targets: Sequence[Target],
    goal: Goal,
    params: Params | None,
    priors: Params | None,
) -> tuple[Problem, Model]:
    """`params` gives a range or a value for each argument after the frequencies."""
    name = getattr(function, "__name__", "model")
    ranges, beliefs = parse_ranges(params), parse_priors(priors)
    try:
        inspect.signature(function).bind(None, **ranges)
    except TypeError as error:
        raise InputError(
            f"{name}(frequencies, ...) {error}. Give a range or a value for each in `params`."
        ) from None
    for unknown in beliefs.keys() - ranges.keys():
        raise InputError(f"The prior {unknown} names no parameter. {suggest(unknown, ranges)}")
    parameters = [Parameter(key, *ends, prior=beliefs.get(key)) for key, ends in ranges.items()]
    engine = AnalyticEngine(function, list(ranges), common_ports(targets))
    problem = goal.problem(engine, parameters, targets)
    return problem, Model(name, notices=data_notices(problem))
