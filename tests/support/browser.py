"""A real Chromium, found on PATH."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.redis import require_program

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Otherwise Chromium calls home at every start.
_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
)


@contextmanager
def chromium():
    """Without one the test is skipped, or under CI fails."""
    program = next(filter(None, map(shutil.which, _NAMES)), None) or require_program(_NAMES[0])
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=list(_FLAGS))
