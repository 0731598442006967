"""Failures of the store, in words for an operator."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from redis import exceptions

from rfq_solver.errors import InputError, RfqQuoterError

# OpenSSL's words for a certificate that either side rejects, or that cannot be loaded.
_BAD_CERTIFICATE = re.compile(
    "CERTIFICATE|UNKNOWN_CA|ALERT_(HANDSHAKE_FAILURE|DECRYPT_ERROR)|KEY_VALUES_MISMATCH|PEM lib"
)
_WRITES_REFUSED = re.compile("MISCONF|NOREPLICAS|READONLY")


class StoreUnavailableError(RfqQuoterError):
    """Redis cannot do what was asked just now."""


class StoreFullError(StoreUnavailableError):
    """Redis has reached `maxmemory`."""


class StoreReadOnlyError(StoreUnavailableError):
    """Redis answers, but takes no write: its disk is full, or it is not the primary."""


class StoreRefusedError(StoreUnavailableError):
    """Redis rejects our credentials, or either side a certificate. Waiting will not help."""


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
    except (exceptions.RedisError, OSError) as error:
        if _WRITES_REFUSED.search(str(error)):
            raise StoreReadOnlyError(f"Redis refuses writes: {error}") from error
        if _BAD_CERTIFICATE.search(str(error)):
            raise StoreRefusedError(f"TLS with Redis failed: {error}") from error
        if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError | OSError):
            raise StoreUnavailableError(f"Redis is unreachable: {error}") from error
        raise StoreUnavailableError(f"Redis answered with an error: {error}") from error
