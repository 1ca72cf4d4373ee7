"""EC-NN (Ding et al.): a template whose element values come from a network."""

from dataclasses import replace

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.parameters import Parameter, match_name
from spiceloop.circuit.ranges import circuit_parameters
from spiceloop.engines.base import Engine
from spiceloop.engines.choice import choose_engine, make_engine
from spiceloop.errors import InputError
from spiceloop.fit.search import SearchOptions, search
from spiceloop.optimize.settings import Settings
from spiceloop.scalable.family import Family, Learned, ValueMismatch
from spiceloop.scalable.network import Perceptron
from spiceloop.scalable.space import Space, distances, spread_out
from spiceloop.scalable.sweep import Sweep
from spiceloop.scalable.training import Progress, best_width, trained

_POINTS = 40
_MOST_EXTRACTIONS = 400
_FIRST_NEURONS = 2
_FROM_NEIGHBOUR = SearchOptions("least-squares", settings=Settings(iterations=8))


def template_family(circuit: Circuit, sweep: Sweep) -> tuple[Family, list[str]]:
    """The template at the sweep's geometries, and notices on which columns it uses.

    A name with a range of its own is learned, even if a column has that name: L may be both a
    length and an inductance.
    """
    circuit.check_ports(sweep.ports, sweep.files[0])
    if circuit.render_again:
        raise InputError(
            f"{circuit.path} loops or branches on an open parameter, so no one subcircuit serves "
            "every geometry. Fix that parameter with --param NAME=VALUE."
        )
    taken, notices = {}, list(circuit.notices)
    for name in circuit.free_names:
        column = match_name(name, sweep.columns)
        if column and name in circuit.stated:
            notices.append(
                f"{name} has a range in {circuit.path}, so it is not the table's {column}."
            )
        elif column:
            taken[name] = sweep.columns.index(column)
            notices.append(f"{name} in {circuit.path} is taken from the table.")
    if len(taken) == len(circuit.free_names):
        raise InputError(
            f"{circuit.path} has nothing to fit. Write {{{{ NAME }}}} in place of values."
        )
    middle = np.median(sweep.geometry, axis=0)
    known = {name: Parameter(name, middle[k], middle[k]) for name, k in taken.items()}
    targets = [sweep.target(sample) for sample in range(len(sweep))]
    ranged = circuit_parameters(replace(circuit, stated={**circuit.stated, **known}), targets)
    parameters = ranged[: len(circuit.free_names)]
    engine = fastest_engine(circuit, sweep.ports, np.array([p.nominal for p in parameters]))
    return Family(circuit, engine, parameters, taken), notices


def fastest_engine(circuit: Circuit, ports: int, nominal: Reals) -> Engine:
    """The native engine, unless the circuit holds something that only ngspice can simulate."""
    return make_engine(
        choose_engine(None) if circuit.flat.beyond else "native", circuit, ports, nominal
    )


def train_template(
    family: Family,
    space: Space,
    sweeps: tuple[Sweep, Sweep],
    rng: np.random.Generator,
    say: Progress,
) -> tuple[Learned, float]:
    """The model, and the template's own error: that of the extractions, with no network."""
    training, validation = sweeps
    inputs = space.inputs(training.geometry)
    centre = int(np.linalg.norm(inputs - inputs.mean(axis=0), axis=1).argmin())
    most = _MOST_EXTRACTIONS if family.engine.exact_derivatives else _MOST_EXTRACTIONS // 10
    chosen = spread_out(inputs, most, centre)
    sweep = training.only(chosen)
    positions, error = _extracted(family, sweep, inputs[chosen], int(rng.integers(2**31)), say)
    say("training on the extracted values")
    network = Perceptron.constant(positions[0], int(space.varying.sum()))
    if len(sweep) > 3 * (network.inner.shape[1] + _FIRST_NEURONS):
        network = network.widened(_FIRST_NEURONS, rng)
    model = trained(Learned(family, space, network), ValueMismatch(positions), sweep.geometry, 50)
    return best_width(model, training, validation, rng, say), error


def _extracted(
    family: Family, sweep: Sweep, inputs: Reals, seed: int, say: Progress
) -> tuple[Reals, float]:
    """The first sample from scratch, and then each from the nearest one that is done."""
    say(f"extracting {sweep.files[0]}")
    sweep = sweep.thinned(max(_POINTS, min(200, 4000 // len(sweep))))
    problem, apart = family.problem(sweep), distances(inputs, inputs)
    solutions = {0: search(problem.only([0]), SearchOptions(seed=seed))}
    for sample in np.argsort(apart[0], kind="stable")[1:].tolist():
        say(f"extracting {len(solutions) + 1} of {len(sweep)}")
        neighbour = min(solutions, key=apart[sample].__getitem__)
        start = solutions[neighbour].values
        solutions[sample] = search(problem.only([sample]), _FROM_NEIGHBOUR, start)
    ordered = [solutions[sample] for sample in range(len(sweep))]
    error = np.sqrt(sum(solution.cost for solution in ordered) / sweep.s.size)
    return np.array([solution.minima[0].point for solution in ordered]), float(error)
