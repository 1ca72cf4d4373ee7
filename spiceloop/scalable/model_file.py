"""model.json: any kind of scalable model as plain data."""

from typing import Any

import numpy as np

from spiceloop.errors import InputError
from spiceloop.files import PathLike, read_document
from spiceloop.scalable.polynomial import PolynomialModel
from spiceloop.scalable.space import Space
from spiceloop.scalable.subcircuit import SubcircuitModel
from spiceloop.scalable.table import parameter_name

MODEL_FORMAT = 1
KINDS = ("polynomial", "ec-nn", "sse-nn")

Model = PolynomialModel | SubcircuitModel


def model_document(model: Model) -> dict[str, Any]:
    document = {
        "format": MODEL_FORMAT,
        "kind": model.kind,
        "ports": model.ports,
        "columns": list(model.space.columns),
        "logarithmic": model.space.logarithmic.tolist(),
        "samples": model.space.samples.tolist(),
        "frequencies": model.frequencies.tolist(),
    }
    if isinstance(model, SubcircuitModel):
        return document | {"netlist": model.netlist.splitlines()}
    weights = model.weights.reshape(len(model.weights), -1).view(float)
    return document | {"exponents": model.exponents.tolist(), "weights": weights.tolist()}


def read_model(path: PathLike) -> Model:
    document = read_document(path, MODEL_FORMAT)
    if document.get("kind") not in KINDS or "columns" not in document:
        raise InputError(
            f"{path} is not a scalable model. Name the model.json that 'scalable fit' wrote."
        )
    try:
        return _model(document)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. Restore it, or fit the model again.") from None


def _model(document: dict[str, Any]) -> Model:
    columns, ports = tuple(document["columns"]), int(document["ports"])
    samples = _finite(document["samples"]).reshape(len(document["samples"]), len(columns))
    space = Space(columns, samples, np.array(document["logarithmic"], bool).reshape(len(columns)))
    frequencies = _finite(document["frequencies"]).reshape(-1)
    if any(parameter_name(column) != column for column in columns) or ports < 1:
        raise ValueError
    if (np.diff(frequencies, prepend=0) <= 0).any() or (space.low[space.logarithmic] <= 0).any():
        raise ValueError
    if document["kind"] != PolynomialModel.kind:
        netlist = "\n".join(document["netlist"]) + "\n"
        return SubcircuitModel(document["kind"], space, frequencies, ports, netlist)
    shape = (len(document["exponents"]), len(frequencies), ports, ports)
    exponents = np.array(document["exponents"], int).reshape(shape[0], len(columns))
    if not 0 <= exponents.min() <= exponents.max() <= len(samples):
        raise ValueError
    weights = _finite(document["weights"]).view(complex).reshape(shape)
    return PolynomialModel(space, frequencies, exponents, weights)


def _finite(numbers: list[Any]) -> np.ndarray:
    array = np.array(numbers, float)
    if not array.size or not np.isfinite(array).all():
        raise ValueError
    return array
