"""A warning for a fit that ended at its best and still does not describe the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from spiceloop.data.diagnose import looks_like_shunt_part
from spiceloop.data.scattering import y_to_s
from spiceloop.fit.problem import Problem
from spiceloop.fit.result import TargetFit

_POOR = 0.1
"""Of the data's own RMS size."""
_NEGLIGIBLE = 0.02


def misfit_notices(problem: Problem, fits: Sequence[TargetFit]) -> Iterator[str]:
    error, worst = max(((_relative_error(problem, fit), fit) for fit in fits), key=lambda e: e[0])
    if error <= _POOR:
        return
    remedy = "Check the ports and the ranges, narrow --band, or try another circuit"
    if looks_like_shunt_part(worst.target):
        remedy = "The part seems to lie in shunt: give the smd templates --param shunt=1"
    elif not problem.objective.uses_s:
        remedy += " or --objective s"
    yield (
        f"The model does not describe {worst.target.name}: its error in S is {error:.0%} of the "
        f"data, so its values are not the device's. {remedy}."
    )


def _relative_error(problem: Problem, fit: TargetFit) -> float:
    """Over what the objective looked at."""
    entries = fit.target.measured & problem.counted
    model, data = y_to_s(fit.y, fit.target.z0)[:, entries], fit.target.s[:, entries]
    if problem.objective.in_decibels:
        model, data = np.abs(model), np.abs(data)
    error, size = (float(np.sqrt(np.mean(np.abs(s) ** 2))) for s in (model - data, data))
    return error / max(size, _NEGLIGIBLE / _POOR)
