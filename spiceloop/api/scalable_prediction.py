"""`spiceloop.scalable_predict`: a scalable model at one geometry."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spiceloop.api.simulate import Simulation, _frequencies
from spiceloop.arrays import Reals
from spiceloop.circuit.parameters import make_range, match_name
from spiceloop.data.grid import span
from spiceloop.errors import InputError, SpiceloopError, suggest
from spiceloop.files import PathLike
from spiceloop.scalable.model_file import Model, read_model
from spiceloop.scalable.space import Space
from spiceloop.scalable.sweep import admittance
from spiceloop.scalable.table import parameter_name

At = Mapping[str, float | str] | Sequence[str] | str
Freq = str | Sequence[float] | Reals


@dataclass(frozen=True, eq=False)
class Prediction(Simulation):
    """`notices` warns of a geometry or a frequency outside what was sampled."""

    at: Mapping[str, float]

    def to_json(self) -> dict[str, Any]:
        return {"at": dict(self.at), **super().to_json()}


def scalable_predict(
    model: PathLike, at: At, *, freq: Freq | None = None, out: PathLike | None = None
) -> Prediction:
    """The network of a model.json, or of its folder, at a geometry such as `{"length_um": 220}`.

    `freq` is as in `simulate`, and by default the frequencies that were fitted. `out` names a
    Touchstone file to write.
    """
    path = Path(model, "model.json") if Path(model).is_dir() else model
    prediction = predict(read_model(path), at, freq)
    if out is not None:
        prediction.save(out)
    return prediction


def predict(model: Model, at: At, freq: Freq | None) -> Prediction:
    point = _point(model.space, at)
    frequencies = model.frequencies if freq is None else _frequencies(freq)
    notices = model.space.outside(point)
    if (
        frequencies[0] < 0.999 * model.frequencies[0]
        or frequencies[-1] > 1.001 * model.frequencies[-1]
    ):
        notices.append(
            f"The model was fitted over {span(model.frequencies)}. Outside that band it "
            "extrapolates, and its stated error does not hold."
        )
    with np.errstate(all="ignore"):
        s = model.s(point[None], frequencies)[0]
    if not np.isfinite(s).all():
        raise SpiceloopError("The model has no value at that geometry. Stay nearer the samples.")
    geometry = dict(zip(model.space.columns, point.tolist(), strict=True))
    settings = " ".join(f"{name}={value:g}" for name, value in geometry.items())
    name = f"{model.kind} model at {settings}"
    return Prediction(name, model.kind, frequencies, admittance(s), tuple(notices), geometry)


def _point(space: Space, at: At) -> Reals:
    # A column that never varied needs no value.
    point = np.where(space.varying, np.nan, space.low)
    for written, value in _pairs(at):
        name = match_name(parameter_name(written), space.columns)
        if name is None:
            raise InputError(f"The model has no {written}. {suggest(written, space.columns)}")
        try:
            point[space.columns.index(name)] = make_range([value])[0]
        except (TypeError, ValueError):
            raise InputError(f"--at {name} is '{value}'. Give one number.") from None
    for name, value, low, high, logarithmic in zip(
        space.columns, point, space.low, space.high, space.logarithmic, strict=True
    ):
        if np.isnan(value) or (logarithmic and value <= 0):
            cause = "has no value" if np.isnan(value) else "must be above zero"
            raise InputError(f"{name} {cause}. Give --at {name}=VALUE, from {low:g} to {high:g}.")
    return point


def _pairs(at: At) -> list[tuple[str, float | str]]:
    if isinstance(at, Mapping):
        return list(at.items())
    joined = at if isinstance(at, str) else "\n".join(at)
    pairs: list[tuple[str, float | str]] = []
    for text in re.split(r"\n|(?<=[\w.])[,\s]+(?=\w+=)", joined):
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--at {text}: write it as NAME=VALUE.")
        pairs.append((name.strip(), value))
    return pairs
