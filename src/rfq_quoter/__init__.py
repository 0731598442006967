"""Real-time RFQ quotes for OTC dealers. docs/library.md describes these names."""

from rfq_quoter.files.desk_file import load_desk
from rfq_quoter.solver.desk.desk import Desk, parse_desk
from rfq_quoter.solver.diagnostics import Diagnostics
from rfq_quoter.solver.errors import (
    DeskError,
    InputError,
    ModelFormatError,
    RequestError,
    RfqQuoterError,
    SolveError,
)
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
