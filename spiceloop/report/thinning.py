"""Fewer points that draw the same picture."""

import numpy as np

from spiceloop.arrays import Integers, Reals

COLUMNS = 300


def thin(position: Reals, *values: Reals) -> Integers:
    """The points to keep: in each of `COLUMNS` equal steps of `position`, every value's extremes.

    Both ends stay too, and a point that is not finite if the step has one, so a gap stays a gap.
    """
    count = len(position)
    span = np.ptp(position) if count else 0
    if count <= 2 * COLUMNS or not 0 < span < np.inf:
        return np.arange(count)
    column = ((position - position.min()) / span * COLUMNS).astype(int)
    kept = [np.array([0, count - 1])]
    for value in values:
        finite = np.isfinite(value)
        for key in (np.where(finite, value, np.inf), np.where(finite, -value, np.inf), finite):
            order = np.lexsort((key, column))
            firsts = order[np.flatnonzero(np.diff(column[order], prepend=-1))]
            kept.append(firsts[~finite[firsts]] if key is finite else firsts)
    return np.unique(np.concatenate(kept))
