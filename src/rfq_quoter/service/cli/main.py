"""The `rfq` command. Each subcommand is a module of this package that defines `app`."""

import importlib
import sys

import typer

from rfq_quoter.solver.errors import InputError, RfqQuoterError

COMMANDS = (
    "serve",
    "worker",
    "solve",
    "simulate",
    "report",
    "paper",
    "calibrate",
    "journal",
    "replay",
    "demo",
)


def build_app(wanted: str | None = None) -> typer.Typer:
    """The command tree. With `wanted`, only that command is imported, so it starts sooner."""
    app = typer.Typer(
        name="rfq", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    @app.callback()
    def describe() -> None:
        """Real-time RFQ quotes for OTC dealers."""

    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        app.add_typer(importlib.import_module(f"{__package__}.{name}").app)
    return app


def main() -> None:
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="rfq")
    except RfqQuoterError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
