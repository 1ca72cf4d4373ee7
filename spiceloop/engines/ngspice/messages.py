"""Sense made of what ngspice prints."""

import re
from collections.abc import Sequence

from spiceloop.circuit.cards import Card, Origin
from spiceloop.circuit.netlist import Netlist

# Versions 42 and 43 print their solver's banner on stderr at every analysis.
_HARMLESS = re.compile(r"stderr (Using (SPARSE|KLU)|Note:|Trying gmin|Supplies reduced|\s*$)")
_BENCH_NAMES = re.compile(r"_copy\d+|\b\w\.x\d+\.|\bx\d+\.")


def is_complaint(line: str) -> bool:
    """Whether a line, prefixed with its stream as ngspice sends it, tells of trouble."""
    return line.startswith("stderr") and not _HARMLESS.match(line)


def is_singular(messages: Sequence[str]) -> bool:
    return any("singular" in message for message in messages)


def explain(messages: Sequence[str], netlist: Netlist) -> tuple[Origin, str]:
    """The user's line that ngspice's complaints point to, and the complaints as one sentence."""
    errors = [m for m in messages if not m.startswith("Warning")] or list(messages)
    noise = re.compile(r"(?i)circuit not parsed|no circuit|aborted|vector ")
    kept = [_BENCH_NAMES.sub("", m) for m in dict.fromkeys(errors) if not noise.search(m)]
    text = re.sub(r"(?i)\b(on )?line (no\. )?\d+( or its substitute)?", "", " ".join(kept[:4]))
    text = " ".join(text.split()).rstrip(".") or "no result, and no reason given"
    names = {word.rpartition(".")[2].partition("#")[0] for word in text.lower().split()}
    cards: list[Card] = [card for card in netlist.all_cards() if card.kind != ".ends"]
    named = (card for card in cards if card.name.lower() in names and card.kind[0] != ".")
    return next(named, netlist.main.header).origin, text
