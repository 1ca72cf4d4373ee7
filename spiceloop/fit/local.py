"""A quick local refit, for jobs that fit many related problems and know where to start."""

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.fit.comparison import Comparison
from spiceloop.fit.ledger import Booked, Ledger
from spiceloop.fit.problem import Problem
from spiceloop.fit.samples import own_samples
from spiceloop.fit.search import Solution
from spiceloop.fit.surface import Surface
from spiceloop.optimize.least_squares import least_squares


def refit(
    problem: Problem, starts: Reals, iterations: int, tolerance: float, kept: int = 1
) -> Solution:
    """Least squares on the targets' own points, from the `kept` best of starts[start, column]."""
    surface = Surface(
        problem, [Comparison(problem, s, problem.engine) for s in own_samples(problem)]
    )
    ledger = Ledger(None, None)
    landscape = Booked(surface, ledger, "local")
    landscape.enter("least-squares")
    points = problem.space.points(starts)
    if len(points) > kept:
        points = points[np.argsort(landscape.costs(points))[:kept]]
    minima = sorted(least_squares(landscape, points, iterations, tolerance), key=lambda f: f.cost)
    return Solution(surface, minima, ledger.evaluations, ledger.failures, ledger.history(), True)
