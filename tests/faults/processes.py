"""Real `rfq serve` and `rfq worker` processes, on loopback."""

import subprocess
import sys
from contextlib import ExitStack, closing, suppress

import httpx
import psutil

from rfq_quoter.service.control import Control
from rfq_quoter.service.settings import Settings
from rfq_quoter.service.settings.flags import flag_of
from tests.support.redis import free_port, wait_for

# Allows for the first run on a machine, which compiles the kernels.
START_SECONDS = 240
REDIS_TIMEOUT_SECONDS = 2


class Process:
    def __init__(self, directory, *arguments):
        self.log_path = directory / f"{arguments[0]}-{len(list(directory.glob('*.log')))}.log"
        with self.log_path.open("wb") as log:
            command = [sys.executable, "-m", "rfq_quoter", *map(str, arguments)]
            self.process = subprocess.Popen(command, cwd=directory, stdout=log, stderr=log)

    @property
    def log(self):
        return self.log_path.read_text()

    def children(self, named=""):
        """Its descendants with `named` in their command line."""
        found = []
        with suppress(psutil.NoSuchProcess):
            found = psutil.Process(self.process.pid).children(recursive=True)
        return [child for child in found if named in _command_line(child)]

    def close(self):
        children = self.children() if self.process.poll() is None else []
        self.process.kill()
        self.process.wait()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()


def _command_line(process):
    with suppress(psutil.NoSuchProcess):
        return " ".join(process.cmdline())
    return ""


def have_ended(processes):
    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(has_ended, processes))


class Server(Process):
    def __init__(self, directory, *arguments, port=None):
        self.port = port or free_port()
        super().__init__(directory, "serve", "--port", self.port, *arguments)
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", timeout=30, trust_env=False
        )

    def close(self):
        self.http.close()
        super().close()

    def is_ready(self):
        assert self.process.poll() is None, self.log
        try:
            return self.http.get("/health/ready").status_code == 200
        except httpx.TransportError:
            return False

    def await_ready(self):
        wait_for(self.is_ready, START_SECONDS, f"readiness; see {self.log_path}")
        return self

    def post(self, path, **body):
        response = self.http.post(path, json=body)
        assert response.is_success, response.text
        return response.json()

    def quote(self, asset="BOND1"):
        return self.post("/quote", asset=asset, side="bid", size=12500, inventory={})

    def health(self):
        return self.http.get("/health").json()

    def complains_of(self, text):
        return any(text in problem for problem in self.health()["problems"])

    def recompute(self, desk=None):
        (job,) = self.post("/recompute", **({"spec": desk.to_dict()} if desk else {}))["jobs"]
        return job["job_id"]

    def job(self, job_id):
        return self.http.get(f"/jobs/{job_id}").json()

    def await_job(self, job_id):
        def ended():
            job = self.job(job_id)
            return job if job.get("finished_at") else None

        return wait_for(ended, START_SECONDS, f"job {job_id}")


class Deployment(ExitStack):
    """Two replicas and a worker on one Redis."""

    def __init__(self, directory, redis_url, **options):
        super().__init__()
        self.directory = directory
        self.settings = Settings(redis_url=redis_url, **options)
        self.control = self.enter_context(closing(Control(self.settings)))
        self.replicas, self.workers = [], []
        self.flags = ["--redis-url", redis_url, "--job-lease-seconds", 3, "--keep-models", 100]
        self.flags += ["--redis-timeout-seconds", REDIS_TIMEOUT_SECONDS]
        self.flags += [f"{flag_of(name)}={value}" for name, value in options.items()]

    def start(self, desk, *flags):
        path = self.directory / "desk.json"
        path.write_bytes(desk.to_json())
        self.flags += flags
        self.add_worker()
        for _ in range(2):
            server = Server(self.directory, path, *self.flags)
            self.replicas.append(self.enter_context(closing(server)))
        for replica in self.replicas:
            replica.await_ready()
        self.await_health()
        return self

    def add_worker(self):
        worker = Process(self.directory, "worker", *self.flags)
        self.workers.append(self.enter_context(closing(worker)))
        return worker

    def await_all(self, condition, seconds=30, what=None):
        wait_for(lambda: all(map(condition, self.replicas)), seconds, what or condition)

    def await_health(self):
        self.await_all(lambda replica: not replica.health()["problems"], what="good health")

    def solve(self, desk=None):
        """Recompute over HTTP, and see that every replica then quotes from the result."""
        job = self.replicas[0].await_job(self.replicas[-1].recompute(desk))
        assert job["status"] == "succeeded", job
        self.await_all(lambda replica: replica.quote()["model_version"] == job["model_version"])
        return job["model_version"]
