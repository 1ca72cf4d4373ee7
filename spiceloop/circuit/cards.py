"""SPICE's logical lines, called cards, and the words on them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from spiceloop.errors import InputError

GROUND = frozenset(["0", "gnd"])
NAME = re.compile(r"(?<![\w.\x03])[A-Za-z_][\w]*", re.ASCII)

_COMMENT = re.compile(r"""("[^"]*")|(?:;|//|(?:^|(?<=[\s,]))\$).*""")
_WORD = re.compile(r"""(?:\{(?:[^{}]|\{[^{}]*\})*\}|'[^']*'|"[^"]*"|\S)+""")
_INERT = str.maketrans("{}µ", "()u")
_ASSIGNED = re.compile(r"(?<![^\s,:(])([A-Za-z_]\w*)=(?!=)")


def comment_line(text: str) -> str:
    """Any text, such as a file's name, as one comment that is inert in SPICE and in Jinja."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    plain = " ".join(plain.split()).translate(_INERT).encode("ascii", "backslashreplace").decode()
    return f"* {plain}".replace("* @", "* _@", 1)


@dataclass(frozen=True)
class Origin:
    """A line of a user's file; line 0 is the file as a whole."""

    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}, line {self.line}" if self.line else str(self.path)

    def error(self, message: str) -> InputError:
        # A slot in quoted text was a {{ }} in the user's file.
        return InputError(re.sub("\x02[0-9]+\x03", "{{ ... }}", f"{self}: {message}"))


@dataclass(frozen=True)
class Card:
    """One element or dot command, with its continuation lines and without its comments."""

    text: str
    origin: Origin

    @cached_property
    def words(self) -> list[str]:
        """Split at spaces, but not inside an expression or around `=`."""
        return _WORD.findall(re.sub(r"\s*=\s*", "=", self.text))

    @property
    def name(self) -> str:
        return self.words[0]

    @cached_property
    def kind(self) -> str:
        """In lower case: an element's letter, or a dot command such as `.model`."""
        return self.name.lower() if self.name.startswith(".") else self.name[0].lower()

    @cached_property
    def positional(self) -> list[str]:
        """The words after the name and before the first `key=value`."""
        words = []
        for word in self.words[1:]:
            if word.lower().startswith("params:") or _ASSIGNED.match(word):
                break
            words.append(word)
        return words

    @cached_property
    def assignments(self) -> dict[str, str]:
        """The `key=value` pairs, keys as written. A value may hold spaces."""
        pieces = _ASSIGNED.split(" ".join(self.words[1 + len(self.positional) :]))
        return {k: v.strip(" ,") for k, v in zip(pieces[1::2], pieces[2::2], strict=True)}

    def rewritten(self, words: Iterable[str]) -> Self:
        return type(self)(" ".join(words), self.origin)

    def with_assignments(self, assignments: dict[str, str]) -> Self:
        marker = ["params:"] if self.kind == ".subckt" and assignments else []
        pairs = (f"{key}={value}" for key, value in assignments.items())
        return self.rewritten([self.name, *self.positional, *marker, *pairs])


def read_cards(lines: Iterable[tuple[Origin, str]]) -> Iterator[Card]:
    """Join continuation lines and drop comments."""
    pieces: list[str] = []
    start = None
    for origin, line in lines:
        text = _COMMENT.sub(lambda match: match[1] or "", line).strip()
        if not text or text.startswith("*"):
            continue
        if pieces and pieces[-1].endswith("\\\\"):
            pieces[-1] = pieces[-1].removesuffix("\\\\")
            pieces.append(text.removeprefix("+"))
        elif text.startswith("+"):
            if not pieces:
                raise origin.error("this '+' line continues nothing. Remove it.")
            pieces.append(text[1:].strip())
        else:
            if start:
                yield Card(" ".join(pieces), start)
            pieces, start = [text], origin
    if start:
        yield Card(" ".join(pieces), start)
