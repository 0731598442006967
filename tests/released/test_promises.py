"""The comparison of surfaces lets additions through, and names each kind of break."""

from typing import Annotated, Literal

import pytest
import typer
from pydantic import create_model

from tests.released import describe
from tests.released.promises import Surface, broken_promises, differences


def function(value):
    describe.describe_signature(surface := Surface(), "f", value)
    return surface


def body(**fields):
    schema = create_model("Body", **fields).model_json_schema()
    describe.describe_schema(surface := Surface(), "body", schema, schema, is_input=True)
    return surface


def command(flag="--seed", default=0):
    app = typer.Typer(add_completion=False)

    @app.command()
    def run(seed: Annotated[int, typer.Option(flag)] = default): ...

    describe.describe_command(surface := Surface(), "rfq", typer.main.get_command(app))
    return surface


FUNCTION = function(lambda asset, size, mid=None: None)
FIELDS = {"side": (Literal["bid", "ask"], ...), "mid": (float | None, None)}
BODY = body(**FIELDS)


@pytest.mark.parametrize(
    ("released", "current"),
    [
        (FUNCTION, function(lambda asset, size=1, mid=None, tier=None, *, dealers=None: None)),
        (BODY, body(**FIELDS, dealers=(int, 1))),
        (BODY, body(**FIELDS | {"side": (Literal["bid", "ask", "both"], "both")})),
        (command(default=...), command()),
    ],
)
def test_an_addition_passes(released, current):
    assert broken_promises(released, current) == []


@pytest.mark.parametrize(
    ("released", "current", "message"),
    [
        (FUNCTION, function(lambda asset, size: None), "gone: f: takes mid by name"),
        (FUNCTION, function(lambda asset, lots, mid=None: None), "gone: f: takes size by name"),
        (FUNCTION, function(lambda size, asset, mid=0: None), "gone: f: takes size at position 1"),
        (FUNCTION, function(lambda asset, size, *, mid=0: 0), "gone: f: takes mid at position 2"),
        (FUNCTION, function(lambda asset, size, mid: None), "newly required: f: mid"),
        (BODY, body(side=FIELDS["side"], middle=FIELDS["mid"]), "gone: body.mid"),
        (BODY, body(**FIELDS, dealers=(int, ...)), "newly required: body: dealers"),
        (BODY, body(**FIELDS | {"mid": (float, 0)}), "gone: body.mid: null"),
        (BODY, body(**FIELDS | {"side": (Literal["bid"], ...)}), "gone: body.side: may be 'ask'"),
        (command(), command("--random-seed"), "gone: rfq --seed"),
        (command(), command(default=...), "newly required: rfq: --seed"),
    ],
)
def test_a_break_is_named(released, current, message):
    assert message in broken_promises(released, current)


def test_a_stored_value_may_gain_keys_and_nothing_else():
    stored = {"quotes": [{"price": 99.93}]}
    assert not list(differences(stored, {"quotes": [{"price": 99.93, "dealers": 5}]}))
    for quotes in ([], [{}], [{"price": 99.930001}], [{"price": None}], [{"price": float("nan")}]):
        assert list(differences(stored, {"quotes": quotes}))
