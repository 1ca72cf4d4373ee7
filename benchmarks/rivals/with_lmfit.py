"""lmfit on the spiral's closed form, in log scale: a global search, or least squares on S."""

import job
import lmfit
import numpy as np
import skrf

data = job.in_band(skrf.Network(job.PATH))
jw, data_y, unit = 2j * np.pi * data.f, data.y, np.eye(2)


def model_y(logs):
    v = {name: np.exp(log.value) for name, log in logs.items()}
    across = 1 / (v["Rs"] + jw * v["Ls"]) + jw * v["Cs"]
    left, right = (
        1 / (1 / (jw * v[f"Cox{n}"]) + 1 / (jw * v[f"Csi{n}"] + 1 / v[f"Rsi{n}"])) for n in (1, 2)
    )
    return np.array([[across + left, -across], [-across, across + right]]).transpose(2, 0, 1)


def model_s(logs):
    return 2 * np.linalg.inv(unit + 50 * model_y(logs)) - unit


start = lmfit.Parameters()
for name, ends in job.RANGES.items():
    low, high = np.log(ends)
    start.add(name, (low + high) / 2, min=low, max=high)
if job.VARIANT == ["global"]:
    fit = lmfit.minimize(
        lambda logs: np.abs(model_y(logs) - data_y).sum(), start, "differential_evolution", seed=0
    )
else:
    fit = lmfit.minimize(lambda logs: (model_s(logs) - data.s).ravel().view(float), start)
job.save(model_s(fit.params))
