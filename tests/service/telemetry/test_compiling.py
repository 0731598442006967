import subprocess
import sys

PROGRAM = """
import numba
from rfq_service.telemetry.compiling import announce_compiling
from rfq_service.telemetry.logs import configure_logging

configure_logging()
announce_compiling()

@numba.njit(cache=True)
def double(x):
    return 2 * x

double(1), double(1.0)
"""


def test_compiling_is_announced_once_and_loading_from_the_cache_is_not(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)

    def announcements():
        run = subprocess.run([sys.executable, program], capture_output=True, text=True, check=True)
        return run.stderr.count("compiling the solver")

    assert [announcements(), announcements()] == [1, 0]
