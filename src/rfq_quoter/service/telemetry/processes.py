"""The directory through which the processes of one server share their metrics.

prometheus_client reads its variable once, on import, so this module must not import it.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterator

DIRECTORY_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


@contextlib.contextmanager
def shared_metrics() -> Iterator[None]:
    """Processes spawned inside this block each report the sum over all of them."""
    before = os.environ.get(DIRECTORY_VARIABLE)
    with tempfile.TemporaryDirectory(prefix="rfq-metrics-") as directory:
        os.environ[DIRECTORY_VARIABLE] = directory
        try:
            yield
        finally:
            if before is None:
                del os.environ[DIRECTORY_VARIABLE]
            else:
                os.environ[DIRECTORY_VARIABLE] = before
