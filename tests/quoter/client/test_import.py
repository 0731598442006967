import subprocess
import sys


def test_importing_the_client_loads_neither_the_solver_nor_the_service():
    script = "import sys, rfq_quoter.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "numpy", "scipy", "fastapi", "redis"} & set(loaded)
