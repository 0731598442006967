"""Running `rfq` in this process, and small desk files for it."""

import json
import sys
from typing import NamedTuple

import pytest

from rfq_quoter.cli.main import main
from rfq_solver.files.packaged import packaged_desk


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def rfq(monkeypatch, capsys):
    """Through `main`, so exit codes and error messages are those that a user meets."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rfq", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Ran(stop.value.code, *capsys.readouterr())

    return run


def two_bonds(risk=(), **changes):
    """The paper's two bonds on one factor, as plain data."""
    desk = packaged_desk("paper-2-one-factor").to_dict()
    return {**desk, "risk": {**desk["risk"], **dict(risk)}, **changes}


def desk_file(folder, desk):
    path = folder / "desk.json"
    path.write_text(json.dumps(desk))
    return path
