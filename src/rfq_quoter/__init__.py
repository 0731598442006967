"""Real-time RFQ quotes for OTC dealers. docs/library.md describes these names."""

import importlib
from typing import TYPE_CHECKING

from rfq_quoter.solver.errors import (
    DeskError,
    InputError,
    ModelFormatError,
    RequestError,
    RfqQuoterError,
    SolveError,
)

if TYPE_CHECKING:
    from rfq_quoter.files.desk_file import load_desk
    from rfq_quoter.solver.desk.desk import Desk, parse_desk
    from rfq_quoter.solver.diagnostics import Diagnostics
    from rfq_quoter.solver.quoting.book import Book
    from rfq_quoter.solver.quoting.eta_run import EtaRun
    from rfq_quoter.solver.quoting.model import Model
    from rfq_quoter.solver.quoting.quote import Breakdown, Eta, Quote
    from rfq_quoter.solver.simulation.results import PolicyResult, Simulation
    from rfq_quoter.solver.simulation.simulate import simulate
    from rfq_quoter.solver.solve import solve

__all__ = [
    "Book",
    "Breakdown",
    "Desk",
    "DeskError",
    "Diagnostics",
    "Eta",
    "EtaRun",
    "InputError",
    "Model",
    "ModelFormatError",
    "PolicyResult",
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
    "Desk": "solver.desk.desk",
    "parse_desk": "solver.desk.desk",
    "Diagnostics": "solver.diagnostics",
    "Book": "solver.quoting.book",
    "EtaRun": "solver.quoting.eta_run",
    "Model": "solver.quoting.model",
    "Breakdown": "solver.quoting.quote",
    "Eta": "solver.quoting.quote",
    "Quote": "solver.quoting.quote",
    "PolicyResult": "solver.simulation.results",
    "Simulation": "solver.simulation.results",
    "simulate": "solver.simulation.simulate",
    "solve": "solver.solve",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
