"""Real-time RFQ quotes for OTC dealers. docs/reference/python.md describes these names."""

import importlib
from typing import TYPE_CHECKING

from rfq_solver.errors import (
    DeskError,
    InputError,
    ModelFormatError,
    RequestError,
    RfqQuoterError,
    SolveError,
)

if TYPE_CHECKING:
    from rfq_solver.desk.desk import Desk, parse_desk
    from rfq_solver.files.desk_file import load_desk
    from rfq_solver.quoting.book import Book
    from rfq_solver.quoting.diagnostics import Diagnostics, Earnings
    from rfq_solver.quoting.eta_run import EtaRun
    from rfq_solver.quoting.model import Model
    from rfq_solver.quoting.quote import Breakdown, Eta, Hedge, HedgeAdvice, Portfolio, Quote
    from rfq_solver.simulation.results import PolicyResult, Simulation
    from rfq_solver.simulation.simulate import simulate
    from rfq_solver.solving.solve import solve

__all__ = [
    "Book",
    "Breakdown",
    "Desk",
    "DeskError",
    "Diagnostics",
    "Earnings",
    "Eta",
    "EtaRun",
    "Hedge",
    "HedgeAdvice",
    "InputError",
    "Model",
    "ModelFormatError",
    "PolicyResult",
    "Portfolio",
    "Quote",
    "RequestError",
    "RfqQuoterError",
    "Simulation",
    "SolveError",
    "load_desk",
    "parse_desk",
    "simulate",
    "solve",
]

# Loaded on first use, so that the client and `rfq --help` do not wait for numba.
_MODULES = {
    "load_desk": "files.desk_file",
    "Desk": "desk.desk",
    "parse_desk": "desk.desk",
    "Diagnostics": "quoting.diagnostics",
    "Book": "quoting.book",
    "EtaRun": "quoting.eta_run",
    "Model": "quoting.model",
    "Breakdown": "quoting.quote",
    "Earnings": "quoting.diagnostics",
    "Hedge": "quoting.quote",
    "HedgeAdvice": "quoting.quote",
    "Portfolio": "quoting.quote",
    "Eta": "quoting.quote",
    "Quote": "quoting.quote",
    "PolicyResult": "simulation.results",
    "Simulation": "simulation.results",
    "simulate": "simulation.simulate",
    "solve": "solving.solve",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f"rfq_solver.{_MODULES[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
