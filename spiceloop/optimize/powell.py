"""Powell's method as Guan et al. (2019) give it, equations 6 to 20."""

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.optimize.golden import line_search
from spiceloop.optimize.landscape import Found, Landscape
from spiceloop.optimize.settings import Settings


def powell(landscape: Landscape, start: Reals, settings: Settings, stride: float = 0.01) -> Found:
    """`stride` is the first step of each line search."""
    landscape.enter("powell")

    def along(origin: Found, direction: Reals) -> Found:
        return line_search(landscape, origin, direction, stride, settings.tolerance / 10)

    def at(point: Reals) -> Found:
        return Found(point, float(landscape.costs(point[None])[0]))

    first = best = at(start)
    directions = np.eye(landscape.size)  # (6)
    for _ in range(settings.iterations):
        if best.cost <= landscape.floor:
            break
        path = [first]
        for direction in directions:
            path.append(along(path[-1], direction))
        last = path[-1]
        new_direction = last.point - first.point  # (7)
        reached = along(last, new_direction)
        best = reached if reached.cost < best.cost else best
        moved = np.linalg.norm(reached.point - first.point)
        gained = abs(reached.cost - first.cost)
        if moved < settings.tolerance or gained < settings.tolerance * reached.cost:  # (8), (9)
            break
        with np.errstate(invalid="ignore"):
            drops = -np.diff([found.cost for found in path])  # (10)
        most = int(np.argmax(drops))  # (11), (12)
        mirrored = at(np.clip(2 * last.point - first.point, 0, 1))  # (13)
        if should_replace(first.cost, last.cost, mirrored.cost, float(drops[most])):
            first = reached  # (16)
            directions[most] = new_direction  # (17)
        else:
            first = last if last.cost < mirrored.cost else mirrored  # (18) to (20)
    return best


def should_replace(f1: float, f2: float, f3: float, largest_drop: float) -> bool:
    """Equation 15: whether the new direction keeps the set of directions independent."""
    rest, gain = f1 - f2 - largest_drop, f1 - f3
    return f3 < f1 and (f1 - 2 * f2 + f3) * rest * rest < 0.5 * largest_drop * gain * gain
