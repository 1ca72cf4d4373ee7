from dataclasses import dataclass

import numpy as np
import pytest

F = np.linspace(0.2e9, 10e9, 30)


def coil_s(f, length, width):
    """A synthetic series R and L, with a capacitor at each end, through its ABCD matrix."""
    z = (0.02 * length / width + 2j * np.pi * f * 8e-12 * length / width**0.2) / 50
    y = 2j * np.pi * f * 1e-16 * length * (width + 2) * 50
    a, c = 1 + z * y, y * (2 + z * y)
    s11, s21 = (z - c) / (2 * a + z + c), 2 / (2 * a + z + c)
    return np.array([[s11, s21], [s21, s11]]).transpose(2, 0, 1)


def write_touchstone(path, f, s):
    rows = s.transpose(0, 2, 1) if s.shape[-1] == 2 else s
    numbers = np.ascontiguousarray(rows).reshape(len(f), -1).view(float)
    np.savetxt(path, np.column_stack([f, numbers]), header="Hz S RI R 50")


@dataclass(frozen=True)
class Synthetic:
    """Writes sweeps of closed forms."""

    f = F
    coil_s = staticmethod(coil_s)
    touchstone = staticmethod(write_touchstone)
    grid = tuple((length, width) for length in range(100, 201, 20) for width in (4, 5, 6.5, 8, 10))

    def table(self, folder, points=grid, s=coil_s, columns="length,width", grids=(F,)):
        folder.mkdir(exist_ok=True)
        lines = [f"file,{columns}"]
        for number, point in enumerate(points):
            f = grids[number % len(grids)]
            values = s(f, *point)
            name = f"{number}.s{values.shape[-1]}p"
            write_touchstone(folder / name, f, values)
            lines.append(",".join([name, *map(str, point)]))
        (folder / "table.csv").write_text("\n".join(lines) + "\n")
        return folder / "table.csv"


@pytest.fixture(scope="session")
def synthetic():
    return Synthetic()
