import json
import sys
from dataclasses import dataclass

import pytest

from spiceloop.cli.app import main


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Run the command line in an empty folder, catching what workers print too."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SPICELOOP_DEBUG", raising=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["spiceloop", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Outcome(ending.value.code, *capfd.readouterr())

    return run
