from tests.support.commands import rfq

__all__ = ["rfq"]
