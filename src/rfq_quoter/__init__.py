"""Real-time RFQ quotes for OTC dealers. docs/library.md describes these names."""

from rfq_quoter.files.desk_file import load_desk
from rfq_quoter.solver.desk.desk import Desk, parse_desk
from rfq_quoter.solver.errors import (
    DeskError,
    InputError,
    ModelFormatError,
    RequestError,
    RfqQuoterError,
    SolveError,
)

__all__ = [
    "Desk",
    "DeskError",
    "InputError",
    "ModelFormatError",
    "RequestError",
    "RfqQuoterError",
    "SolveError",
    "load_desk",
    "parse_desk",
]
