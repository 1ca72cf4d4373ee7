from pathlib import Path

import numpy as np
import pytest
import skrf
from support.parts import pi

F = np.linspace(1e8, 1e10, 30)
TEMPLATE = "*@fit R 0.1 100\n*@fit L 0.1n 100n\n.subckt coil a b\n.include body.inc\n.ends\n"


@pytest.fixture
def wafer(cli):
    """Make coil.cir, with an include, and dies in wafer/ with those resistances and 2 nH."""
    Path("coil.cir").write_text(TEMPLATE)
    Path("body.inc").write_text("R1 a m {{ R }}\nL1 m b {{ L }}\n")

    def write(resistances, folder="wafer", first=1):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for number, ohms in enumerate(resistances, first):
            noise = np.random.default_rng(number).normal(size=(len(F), 2, 2, 2)) @ [1e-5, 1e-5j]
            s = pi(ohms + 2j * np.pi * F * 2e-9) + noise
            skrf.Network(f=F, f_unit="Hz", s=s).write_touchstone(f"{folder}/die{number}")

    return write
