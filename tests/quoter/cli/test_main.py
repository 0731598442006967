"""`rfq --help` and `rfq --version`."""

import re
import tomllib
from pathlib import Path

import pytest
import typer.main

from rfq_quoter.cli.main import COMMANDS, build_app

PROJECT = Path(__file__).parents[3] / "pyproject.toml"


def plain(text):
    """Some CI systems ask for colour."""
    return re.sub(r"\x1b\[[0-9;]*m", "", text)


def test_version_is_the_projects(rfq):
    version = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]["version"]
    assert rfq("--version") == (0, f"rfq-quoter {version}\n", "")


def test_help_lists_every_command_with_a_description(rfq):
    ran = rfq("--help")
    assert ran.code == 0
    for name in COMMANDS:
        assert re.search(rf"^\W+{name} +[A-Z]\w* ", plain(ran.out), re.MULTILINE), name
    assert set(typer.main.get_command(build_app()).commands) == set(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_its_own_help(rfq, name):
    ran = rfq(name, "--help")
    assert ran.code == 0
    assert f"Usage: rfq {name} " in plain(ran.out)


def test_a_misspelt_command_exits_2_and_names_the_right_one(rfq):
    ran = rfq("simulat")
    assert ran.code == 2
    assert "'simulate'" in plain(ran.err)
