"""What passes between the pool and a worker."""

from dataclasses import dataclass
from functools import lru_cache

from spiceloop.arrays import Complexes, Reals
from spiceloop.engines.ngspice.sweeps import Sweep

COPY = "\x04"
"""In a recipe, the number of the candidate in its deck."""
VALUE = "\x05"
"""In a recipe, the place of a value."""


@dataclass(frozen=True)
class Recipe:
    """The text of a deck: `head` once, then `copy` for each candidate."""

    head: str
    copy: str
    options: str
    slots: tuple[int, ...]
    """For each place of a value in `copy`, the circuit's slot that fills it."""
    ports: int

    def text(self, values: Reals) -> str:
        """The deck for values[candidate, place]."""
        return _form(self, len(values)) % tuple(values.ravel().tolist())


@lru_cache(maxsize=32)
def port_vectors(copies: int, ports: int) -> list[str]:
    return [f"vport_{copy}_{port}#branch" for copy in range(copies) for port in range(ports)]


@lru_cache(maxsize=32)
def _form(recipe: Recipe, copies: int) -> str:
    lines = ["spiceloop", recipe.head]
    lines += [recipe.copy.replace(COPY, str(copy)) for copy in range(copies)]
    lines += [recipe.options, f".save {' '.join(port_vectors(copies, recipe.ports))}", ".end"]
    return "\n".join(lines).replace("%", "%%").replace(VALUE, "%r")


@dataclass(frozen=True)
class Deck:
    recipe: Recipe
    values: Reals


@dataclass(frozen=True)
class Job:
    decks: list[Deck]
    sweeps: list[Sweep]


@dataclass(frozen=True)
class Outcome:
    """One deck's result."""

    y: Complexes | None
    """[candidate, frequency, port, port]; None when the deck failed."""
    messages: tuple[str, ...] = ()
    """What ngspice complained of."""


@dataclass(frozen=True)
class Reply:
    outcomes: list[Outcome]
    """Fewer than the job's decks when the worker had to stop early."""
    retiring: bool
    """The worker is spoiled or has grown, and wants replacing."""
