from types import SimpleNamespace

import pytest

from spiceloop.topology.graph import Part, Topology
from spiceloop.topology.merging import merged


def merge(text, **values):
    lines = (line.split() for line in text.split(", "))
    topology = Topology(2, tuple(Part(n, (a, b), (value,)) for n, a, b, value in lines), "")
    sketches = merged(SimpleNamespace(topology=topology, values=values, training_error=0.0))
    return [
        sorted((part.kind, sketch.starts[0][part.parameters[0]]) for part in sketch.topology.parts)
        for sketch in sketches
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("R1 p1 n a, R2 n p2 b", [("R", 8)]),
        ("C1 p1 n a, C2 n p2 b", [("C", 1.5)]),
        ("L1 p1 p2 a, L2 p2 p1 b", [("L", 1.5)]),
        ("C1 p1 0 a, C2 p2 0 a, C3 p2 0 b", [("C", 2), ("C", 8)]),
        ("R1 p1 m a, C1 m p2 b, R2 p1 n a, C2 n p2 b", [("C", 12), ("R", 1)]),
    ],
)
def test_like_elements_become_one(text, expected):
    assert merge(text, a=2, b=6) == [expected]


@pytest.mark.parametrize(
    "text",
    [
        "C1 p1 0 a, C2 p2 0 a",
        "R1 p1 n a, R2 n p2 a, C1 n 0 b",
        "L1 p1 n a, L2 n p2 a, K1 L1 L2 b",
        "R1 p1 m a, C1 m 0 b, R2 p2 n a, C2 n 0 b",
    ],
)
def test_elements_that_differ_in_effect_stay(text):
    assert merge(text, a=2, b=0.5) == []
