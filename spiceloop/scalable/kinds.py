"""Each kind of model from a sweep, judged on geometries that had no part in making it."""

from dataclasses import dataclass, replace

import numpy as np

from spiceloop.circuit.circuit import Circuit
from spiceloop.data.diagnose import passive_model_notices
from spiceloop.engines.choice import UNCHECKED
from spiceloop.engines.ngspice.locate import find_library
from spiceloop.errors import SpiceloopError
from spiceloop.scalable.equivalent import template_family, train_template
from spiceloop.scalable.family import Learned
from spiceloop.scalable.passivity import check_passivity, wider_band
from spiceloop.scalable.polynomial import cross_validated, fit_polynomial
from spiceloop.scalable.result import Trained
from spiceloop.scalable.space import Space, split
from spiceloop.scalable.sse import train_rational
from spiceloop.scalable.subcircuit import exported
from spiceloop.scalable.sweep import Sweep, rms
from spiceloop.scalable.training import Progress, error_on, refined

_LEFT_OUT = 0.2
_AGREEMENT = 1e-5


@dataclass(frozen=True, eq=False)
class _Parts:
    """Models are fitted to `training`, chosen on `validation`, and judged on `unseen`."""

    space: Space
    training: Sweep
    validation: Sweep
    seen: Sweep
    unseen: Sweep


def polynomial(sweep: Sweep, rng: np.random.Generator, say: Progress) -> Trained:
    """Fitted to every sample, and judged by a cross-validation of the whole procedure."""
    say("choosing the order")
    model = fit_polynomial(sweep)
    say("cross-validating")
    predicted = cross_validated(sweep, rng)
    error = rms(sweep.errors(model.s(sweep.geometry, sweep.frequencies)))
    passivity = check_passivity(model.s, model.space, sweep.thinned(400).frequencies, rng)
    idle = model.space.varying & ~model.exponents.any(axis=0)
    notices = tuple(
        f"The model does not depend on {name}: these samples show no trend in it."
        for name in np.array(sweep.columns)[idle]
    )
    return Trained(model, model.structure, sweep, predicted, error, passivity, notices=notices)


def ec_nn(sweep: Sweep, circuit: Circuit, rng: np.random.Generator, say: Progress) -> Trained:
    parts = _divided(sweep, rng)
    family, notices = template_family(circuit, parts.seen)
    model, own = train_template(family, parts.space, (parts.training, parts.validation), rng, say)
    model = refined(model, parts.seen, 60)
    trained = _judged("ec-nn", model, parts, rng, say)
    if own > max(0.005, 0.7 * trained.training_error):
        notices.append(
            f"The template limits the accuracy: even extracted at each geometry alone, it errs by "
            f"{own:.2g}. Try a richer template, a narrower --band or --kind sse-nn."
        )
    values = family.cube.numbers(model.network.positions(model.inputs(parts.space.samples)))
    return replace(
        trained,
        structure=f"{circuit.name}; {trained.structure}",
        template_error=own,
        elements={p.name: (values[:, k], p.unit) for k, p in enumerate(family.cube.parameters)},
        notices=(*notices, *trained.notices),
    )


def sse_nn(sweep: Sweep, rng: np.random.Generator, say: Progress) -> Trained:
    parts = _divided(sweep, rng)
    model, order, orders = train_rational(parts.space, parts.training, parts.validation, rng, say)
    trained = _judged("sse-nn", refined(model, parts.seen, 60), parts, rng, say)
    notices = list(trained.notices)
    if any(passive_model_notices(sweep.target(sample)) for sample in (0, len(sweep) - 1)):
        notices.append(
            "The data are active or non-reciprocal, and an sse-nn model is neither. Use --kind "
            "polynomial, or ec-nn with a template that has a controlled source."
        )
    structure = f"order {order}; {trained.structure}"
    return replace(trained, structure=structure, orders=tuple(orders), notices=tuple(notices))


def _divided(sweep: Sweep, rng: np.random.Generator) -> _Parts:
    seen, unseen = map(sweep.only, split(sweep.geometry, _LEFT_OUT, rng))
    training, validation = map(seen.only, split(seen.geometry, _LEFT_OUT, rng))
    space = Space.log_where_positive(sweep.columns, sweep.geometry)
    return _Parts(space, training, validation, seen, unseen)


def _judged(
    kind: str, model: Learned, parts: _Parts, rng: np.random.Generator, say: Progress
) -> Trained:
    say("simulating the exported subcircuit")
    unseen, network = parts.unseen, model.network
    export = exported(kind, model, unseen.frequencies)
    predicted = export.s(unseen.geometry, unseen.frequencies)
    difference = np.abs(predicted - model.s(unseen.geometry, unseen.frequencies)).max()
    if not difference < _AGREEMENT * max(1, np.abs(predicted).max()):
        raise SpiceloopError(
            f"The exported subcircuit differs from the trained model by {difference:.2g} in S. "
            f"Use the fitted parameters of {model.family.circuit.path} only in its own .subckt."
        )
    checked = find_library() is not None
    return Trained(
        model=export,
        structure=f"{len(network.outer)} values from {network.neurons} neurons",
        unseen=unseen,
        predicted=predicted,
        training_error=error_on(model, parts.seen),
        passivity=check_passivity(model.s, parts.space, wider_band(unseen.frequencies), rng),
        checked=checked,
        notices=() if checked else (UNCHECKED,),
    )
