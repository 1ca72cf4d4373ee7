"""The `*@` comment lines by which a template states ranges, values, priors and its objective."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from spiceloop.circuit.cards import Origin
from spiceloop.circuit.habits import doubtful_number
from spiceloop.circuit.parameters import Prior, make_prior, make_range
from spiceloop.errors import InputError, suggest

_DIRECTIVE = re.compile(r"\s*\*(?:@|\s+@(?=fit\b|fix\b|prior\b|objective\b))(\w+)([^;$]*)", re.I)
_JINJA_COMMENT = re.compile(r"\{#.*?#\}", re.DOTALL)
_FORMS = {
    "fit": "*@fit NAME LOW HIGH",
    "fix": "*@fix NAME VALUE",
    "prior": "*@prior NAME VALUE 20%",
    "objective": "*@objective NAME",
}


@dataclass
class Directives:
    """What the files of one netlist state, gathered as they are read."""

    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    priors: dict[str, Prior] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    objective: tuple[str, Origin] | None = None
    notices: list[str] = field(default_factory=list)

    def read(self, path: Path, source: str) -> None:
        live = _JINJA_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), source)
        for number, line in enumerate(live.split("\n"), start=1):
            if match := _DIRECTIVE.match(line):
                origin = Origin(path, number)
                try:
                    self._add(match[1].lower(), match[2].split(), origin)
                except InputError as error:
                    raise origin.error(str(error)) from None

    def _add(self, keyword: str, words: list[str], origin: Origin) -> None:
        if keyword not in _FORMS:
            raise InputError(f"*@{keyword} is not a directive. {suggest(keyword, _FORMS)}")
        if len(words) != len(_FORMS[keyword].split()) - 1:
            raise InputError(f"this line is incomplete or too long. Write {_FORMS[keyword]}.")
        name, *numbers = words
        if keyword == "objective":
            self.objective = self.objective or (name.lower(), origin)
            return
        if keyword == "prior":
            self.priors[name] = make_prior(numbers)
        elif name in self.ranges:
            raise InputError(f"{name} is already set at {self.origins[name]}. Keep one line.")
        else:
            self.ranges[name] = make_range(numbers)
        self.origins.setdefault(name, origin)
        doubts = filter(None, map(doubtful_number, numbers))
        self.notices.extend(f"{origin}: {doubt}" for doubt in doubts)
