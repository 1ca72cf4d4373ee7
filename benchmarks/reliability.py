"""How often the default method succeeds, over seeds. The argument is the engine."""

import sys
import time

import numpy as np

from benchmarks.common import (
    HBT_CASES,
    PASSIVE_CASES,
    SYNTHETIC_CAPACITOR,
    SYNTHETIC_HBT,
    SYNTHETIC_SPIRAL,
    print_table,
)
from spiceloop.fit.search import SearchOptions, search
from spiceloop.fit.trust import assess
from targets.make_targets import CAPACITOR, HBT, SPIRAL

SEEDS = range(20)


def solve(problem):
    began = time.perf_counter()
    solutions = [search(problem, SearchOptions(seed=seed)) for seed in SEEDS]
    evaluations = [solution.evaluations for solution in solutions]
    seconds = (time.perf_counter() - began) / len(SEEDS)
    return solutions, [f"{np.median(evaluations):,.0f}", f"{max(evaluations):,}", f"{seconds:.2f}"]


def synthetic_rows(engine):
    for case, truth in (
        (SYNTHETIC_SPIRAL, SPIRAL),
        (SYNTHETIC_CAPACITOR, CAPACITOR),
        (SYNTHETIC_HBT, HBT),
    ):
        problem = case.problem(engine)
        solutions, cost = solve(problem)
        true = np.array([truth[parameter.name] for parameter in problem.parameters])
        errors = np.array([np.abs(s.values[0] / true - 1).max() for s in solutions])
        yield [case.name, np.sum(errors < 1e-4), f"{errors.max():.0e}", *cost]


def real_rows(engine):
    for case, ranged in [(c, r) for r in (True, False) for c in PASSIVE_CASES] + [
        (c, True) for c in HBT_CASES
    ]:
        problem = case.problem(engine, ranged=ranged)
        solutions, cost = solve(problem)
        reached = sum(solution.cost <= 1.01 * case.lowest for solution in solutions)
        estimates = assess(min(solutions, key=lambda solution: solution.cost)).estimates
        pressed = [
            n
            for n, e in zip(problem.space.labels, estimates, strict=True)
            if e.status == "at-bound"
        ]
        yield [case.name, "stated" if ranged else "inferred", reached, *cost, ", ".join(pressed)]


if __name__ == "__main__":
    engine = sys.argv[1] if len(sys.argv) > 1 else "ngspice"
    cost = ["Median evaluations", "Most", "Seconds"]
    print_table(
        f"Exact synthetic data, 20 seeds, {engine}",
        ["Case", "Every element to 1e-4", "Worst element", *cost],
        synthetic_rows(engine),
    )
    print_table(
        f"Real data, 20 seeds, {engine}",
        ["Case", "Ranges", "Within 1 % of the lowest known", *cost, "At a bound"],
        real_rows(engine),
    )
