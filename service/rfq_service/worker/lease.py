"""Keeps a job leased while it is solved, and tells the solve when to give up."""

import time
from collections.abc import Callable

from rfq_service.background import Repeater
from rfq_service.store import jobs
from rfq_service.store.records import StoredJob
from rfq_service.store.store import Store
from rfq_service.store.transaction import Transaction
from rfq_solver.errors import SolveError

RENEW_SECONDS = 0.25


class StoppingError(Exception):
    """The worker was asked to stop in the middle of a job."""


class Lease:
    def __init__(self, store: Store, job: StoredJob, is_stopping: Callable[[], bool]) -> None:
        self._store = store
        self._job = job
        self._is_stopping = is_stopping
        self._deadline = time.monotonic() + store.settings.solve_timeout_seconds
        self._progress = (0.0, "starting")
        self._lost = False
        self._renewer = Repeater("lease", self._renew, RENEW_SECONDS)

    def __enter__(self) -> "Lease":
        self._renewer.start()
        return self

    def __exit__(self, *failure: object) -> None:
        self._renewer.stop()

    def report(self, fraction: float, stage: str) -> None:
        """The solver's progress callback. What it raises ends the solve."""
        self._progress = (min(1.0, max(self._progress[0], fraction)), stage)
        if time.monotonic() > self._deadline:
            raise SolveError(self._timeout_message())
        if self._lost:
            raise jobs.LeaseLostError(self._job.job_id)
        if self._is_stopping():
            raise StoppingError

    def _timeout_message(self) -> str:
        seconds = self._store.settings.solve_timeout_seconds
        return f"the solve took more than {seconds:g} s: raise --solve-timeout-seconds"

    def _renew(self) -> None:
        def change(transaction: Transaction, job: StoredJob) -> None:
            if job.model_version:
                jobs.leased(self._store, transaction, job)
            elif time.monotonic() > self._deadline:
                # Said here too, in case the solve is stuck and never reports again.
                jobs.ended(transaction, job, "failed", self._timeout_message())
            elif not jobs.ended_if_overtaken(transaction, job):
                progress, stage = self._progress
                jobs.leased(self._store, transaction, job, progress=progress, stage=stage)

        try:
            if self._is_stopping():
                # Not left to the solve, which may be compiling and be killed before it reports.
                jobs.hand_back(self._store, self._job)
            else:
                jobs.as_owner(self._store, self._job, change)
        except jobs.LeaseLostError:
            self._lost = True
