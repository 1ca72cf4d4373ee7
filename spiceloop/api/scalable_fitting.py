"""`spiceloop.scalable_fit`: one model for every geometry of a sweep."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from spiceloop.api.scalable_prediction import At, Freq, Prediction, predict
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.load import load_circuit
from spiceloop.circuit.parameters import Params
from spiceloop.errors import InputError, suggest
from spiceloop.files import PathLike, json_text, prepare_folder, read_document, write_files
from spiceloop.fit.search import SearchOptions
from spiceloop.scalable.faults import find_faults, refuted
from spiceloop.scalable.model_file import KINDS, MODEL_FORMAT, Model, model_document
from spiceloop.scalable.result import ScalableResult, Trained
from spiceloop.scalable.subcircuit import SubcircuitModel, check_columns
from spiceloop.scalable.sweep import Sweep, load_sweep
from spiceloop.scalable.table import read_table
from spiceloop.scalable.training import Progress
from spiceloop.units import Band

_POOR = 0.03


@dataclass(frozen=True, eq=False, repr=False)
class ScalableFit(ScalableResult):
    """A scalable model, with its error at geometries that were left out of its making."""

    def predict(self, at: At, freq: Freq | None = None) -> Prediction:
        """The model at a geometry, as `scalable_predict` gives it."""
        return predict(self.trained.model, at, freq)

    def save(self, folder: PathLike) -> Path:
        """Write model.json, result.json, report.html and, for a neural kind, model.cir."""
        from spiceloop.report.scalable import scalable_page

        texts = {"report.html": scalable_page(self), "result.json": json_text(self.to_json())}
        write_model(folder, self.trained.model, texts)
        return Path(folder)

    def __repr__(self) -> str:
        names = ", ".join(self.ranges)
        return f"<{self.kind} model over {names}; RMS S error {self.rms_s_error:.3g} when unseen>"


def scalable_fit(
    table: PathLike,
    kind: str = "polynomial",
    *,
    netlist: PathLike | None = None,
    params: Params | None = None,
    band: Band | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> ScalableFit:
    """Fit one model to all the files of a CSV table: a `file` column, and one a parameter.

    `kind` is polynomial, sse-nn, or ec-nn, which needs a template as `netlist`:

        result = scalable_fit("sweep/geometry.csv", "ec-nn", netlist="line-ladder", out="line")
        result.predict({"length_um": 220, "width_um": 6}).network

    Raises InputError for a file or an option that cannot be used.
    """
    began, say = time.perf_counter(), progress or (lambda text: None)
    circuit = _template(kind, netlist, params)
    rng = np.random.default_rng(SearchOptions(seed=seed).seed)
    listed = read_table(table)
    if kind != "polynomial":
        check_columns(listed.columns, circuit)
    say("reading the files")
    sweep, notices = load_sweep(listed, band)
    notices += _check_geometries(table, sweep, kind)
    if out is not None:
        prepare_folder(out)
    # The matrices are small, and threads would make the result depend on the machine.
    with threadpool_limits(limits=1, user_api="blas"):
        say("looking for faulty samples")
        faults = find_faults(sweep)
        sound = sweep.only(np.array([sample not in faults for sample in range(len(sweep))]))
        trained = _train(kind, sound, circuit, rng, say)
    for sample, fault in list(faults.items()):
        if refuted(fault, sweep.only(np.array([sample])), trained.model.s):
            del faults[sample]
            notices.append(f"{fault.file} was left out as suspect, but the model predicts it.")
    notices += [*trained.notices, *_accuracy_notices(trained)]
    seconds = time.perf_counter() - began
    result = ScalableFit(trained, tuple(faults.values()), tuple(notices), int(seed), seconds)
    if out is not None:
        result.save(out)
    return result


def write_model(folder: PathLike, model: Model, texts: dict[str, str]) -> None:
    """Write a model beside `texts`, and remove the model.cir of the model that it replaces."""
    stale = _holds_export(Path(folder)) and not isinstance(model, SubcircuitModel)
    netlist = {"model.cir": model.netlist} if isinstance(model, SubcircuitModel) else {}
    write_files(folder, {"model.json": json_text(model_document(model)), **netlist, **texts})
    if stale:
        Path(folder, "model.cir").unlink()


def _holds_export(folder: Path) -> bool:
    """Whether model.cir is the unedited netlist of model.json, and so not the user's own."""
    try:
        lines = (folder / "model.cir").read_text(encoding="utf-8").splitlines()
        return lines == read_document(folder / "model.json", MODEL_FORMAT).get("netlist")
    except (InputError, OSError, UnicodeError):
        return False


def _template(kind: str, netlist: PathLike | None, params: Params | None) -> Circuit | None:
    if kind not in KINDS:
        raise InputError(f"There is no kind '{kind}'. {suggest(kind, KINDS)}")
    if kind != "ec-nn":
        if netlist is not None or params:
            raise InputError(
                f"A model of kind {kind} has no template. Add --kind ec-nn, or leave out "
                "--netlist and --param."
            )
        return None
    if netlist is None:
        raise InputError("ec-nn needs a template. Add --netlist with a path or a library name.")
    return load_circuit(netlist, params)


def _check_geometries(table: PathLike, sweep: Sweep, kind: str) -> list[str]:
    varying = np.ptp(sweep.geometry, axis=0) > 0
    fewest = max(1, varying.sum()) + (2 if kind == "polynomial" else 3)
    if len(sweep) < fewest:
        raise InputError(
            f"{table} has too few samples: to fit a model of kind {kind} and to test it takes at "
            f"least {fewest}, and there are {len(sweep)}. Add samples, or remove a column."
        )
    notices = [
        f"{name} is the same in every sample, so the model does not depend on it."
        for name in np.array(sweep.columns)[~varying]
    ]
    moving = sweep.geometry[:, varying]
    scaled = (moving - moving.mean(axis=0)) / np.ptp(moving, axis=0)
    if np.linalg.matrix_rank(scaled, tol=1e-6) < varying.sum():
        notices.append(
            "Some columns follow from the others, so their effects cannot be told apart. Remove "
            "the derived ones, or keep to that relation when you use the model."
        )
    return notices


def _train(
    kind: str, sweep: Sweep, circuit: Circuit | None, rng: np.random.Generator, say: Progress
) -> Trained:
    from spiceloop.scalable import kinds

    if circuit:
        return kinds.ec_nn(sweep, circuit, rng, say)
    return (kinds.sse_nn if kind == "sse-nn" else kinds.polynomial)(sweep, rng, say)


def _accuracy_notices(trained: Trained) -> list[str]:
    error = np.sqrt(np.mean(np.abs(trained.predicted - trained.unseen.s) ** 2))
    if error < _POOR:
        return []
    sparse = error > 2 * trained.training_error or trained.model.kind == "polynomial"
    remedy = "Add samples" if sparse else "Narrow --band or the ranges"
    return [f"The error at unseen geometries is large, {error:.2g}. {remedy}, or try another kind."]
