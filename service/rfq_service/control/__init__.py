"""What an operator can do and ask, with no transport."""

from rfq_service.control.control import Control

__all__ = ["Control"]
