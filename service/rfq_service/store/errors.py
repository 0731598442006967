"""Failures of the store, in words for an operator."""

from collections.abc import Iterator
from contextlib import contextmanager

from redis import exceptions

from rfq_solver.errors import InputError, RfqQuoterError


class StoreUnavailableError(RfqQuoterError):
    """Redis cannot do what was asked just now."""


class StoreFullError(StoreUnavailableError):
    """Redis has reached `maxmemory`."""


class StoreRefusedError(StoreUnavailableError):
    """Redis rejects our credentials or we reject its certificate. Waiting will not help."""


class ConflictError(RfqQuoterError):
    """What is stored does not allow the change."""


class UnreadableError(ConflictError):
    """A stored value is missing, corrupt or truncated."""


class LaterFormatError(UnreadableError):
    """A stored value was written by a later release, and must be left alone."""


class NotFoundError(InputError):
    """No such desk, asset, job or model."""

    def __init__(self, field: str, message: str) -> None:
        self.field = field
        self.message = message
        super().__init__(f"{field}: {message}")


@contextmanager
def store_errors() -> Iterator[None]:
    """Turn the client library's exceptions into ours. Also a decorator."""
    try:
        yield
    except exceptions.OutOfMemoryError as error:
        raise StoreFullError(
            "Redis is out of memory: raise its maxmemory, or lower --keep-models"
        ) from error
    except (exceptions.AuthenticationError, exceptions.NoPermissionError) as error:
        raise StoreRefusedError(f"Redis refused this user: {error}") from error
    except (exceptions.ConnectionError, exceptions.TimeoutError, OSError) as error:
        if "CERTIFICATE" in str(error):
            raise StoreRefusedError(f"TLS with Redis failed: {error}") from error
        raise StoreUnavailableError(f"Redis is unreachable: {error}") from error
    except exceptions.RedisError as error:
        raise StoreUnavailableError(f"Redis answered with an error: {error}") from error
