"""Share a batch among this machine's cores.

The caller's thread solves, and so does one lane for each further core. A lane begins as a thread,
which costs nothing to start but shares the GIL. Once there is enough work to repay a process, the
lane starts one and feeds it from the moment it is ready. Processes come from loky, which neither
forks this interpreter nor runs the main script again, and they are kept for the next batch.
"""

import collections
import contextlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

from bessmat.errors import BessmatError, BessmatWarning, SolverError
from bessmat.model.battery import Battery
from bessmat.model.site import Site
from bessmat.problem import compile
from bessmat.studies.jobs import Answer, Job, Outcome, pack, parcel_size, solve_parcel

# Processor time, spent in earlier batches or expected in this one, that repays starting workers.
_WORTH_WORKERS_S = 6.0
_IDLE_WORKER_S, _ORPHAN_CHECK_S = 300.0, 0.5
_PARCELS_PER_CORE = 4
_REPORT_EVERY_S = 0.1

_Sent = tuple[list[int], Future[list[Answer]]]


class _Kept:
    """What outlives a batch."""

    def __init__(self) -> None:
        self.workers: list[loky.ProcessPoolExecutor] = []
        self.spent_s = 0.0


_kept = _Kept()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_kept.workers.clear)


class _Process(LokyProcess):
    def kill(self) -> None:
        """Ctrl-C on the command line calls this, and loky's own processes cannot answer it."""
        self.terminate()


class _Context(LokyContext):
    Process = _Process


class _Abandoned(Exception):
    """Ends a lane's solve after the caller has gone."""


def solve_on_cores(
    jobs: Sequence[Job], options: Mapping[str, Any], report: Callable[[int], None]
) -> dict[int, Outcome]:
    batch = _Batch(jobs, options, min(loky.cpu_count(), len(jobs)))
    lanes = [_Lane(batch) for _ in range(batch.cores - 1)]
    try:
        for lane in lanes:
            lane.start()
        while numbers := batch.take(1):
            batch.solve_here(numbers[0])
            report(len(batch.outcomes))
        for lane in lanes:
            while lane.is_alive():
                lane.join(_REPORT_EVERY_S)
                report(len(batch.outcomes))
    except BaseException:
        batch.abandoned = True
        for lane in lanes:
            lane.dismiss_worker()
        raise
    _kept.workers.extend(lane.worker for lane in lanes if lane.worker)
    return batch.outcomes


class _Batch:
    def __init__(self, jobs: Sequence[Job], options: Mapping[str, Any], cores: int) -> None:
        self.jobs, self.options, self.cores = jobs, options, cores
        self.outcomes: dict[int, Outcome] = {}
        self.abandoned = False
        self._next, self._lock = 0, threading.Lock()
        self._spent_s: list[float] = []

    @property
    def waiting(self) -> int:
        return 0 if self.abandoned else len(self.jobs) - self._next

    @property
    def is_worth_workers(self) -> bool:
        # The quickest, because the first solve also loads the kernels.
        each_s = min(self._spent_s[:8]) if len(self._spent_s) > 2 else 0.0
        return _kept.spent_s + each_s * self.waiting > _WORTH_WORKERS_S

    def take(self, most: int) -> list[int]:
        with self._lock:
            first = self._next
            if self.waiting:
                self._next += parcel_size(self.jobs[first], min(most, self.waiting))
            return list(range(first, self._next))

    def solve_here(self, number: int) -> None:
        began_s = time.thread_time()
        self.outcomes[number] = self.jobs[number].solve({**self.options, "progress": self._watch})
        self._spent_s.append(spent_s := time.thread_time() - began_s)
        if len(self._spent_s) > 2:
            _kept.spent_s += spent_s

    def _watch(self, done: float, total: float | None) -> None:
        if self.abandoned:
            raise _Abandoned


class _Lane(threading.Thread):
    def __init__(self, batch: _Batch) -> None:
        super().__init__(name="bessmat-lane", daemon=True)
        self._batch = batch
        self.worker: loky.ProcessPoolExecutor | None = None
        with contextlib.suppress(IndexError):
            self.worker = _kept.workers.pop()

    def run(self) -> None:
        batch, ready = self._batch, None
        while batch.waiting:
            if ready is None and (self.worker or batch.is_worth_workers):
                ready = self._submit(_prepare, "pandas" in sys.modules)
            if ready is not None and ready.done() and ready.exception() is None:
                self._feed_worker()
            for number in batch.take(1):
                batch.solve_here(number)
        if ready is not None and ready.done() and ready.exception() is not None:
            self.dismiss_worker()

    def dismiss_worker(self) -> None:
        worker, self.worker = self.worker, None
        if worker is not None:
            worker.shutdown(wait=False, kill_workers=True)

    def _submit(self, function: Callable[[Any], Any], argument: Any) -> Future[Any]:
        """A failure to start or reach the worker comes back in the future, like any other."""
        try:
            if self._batch.abandoned:
                raise _Abandoned
            self.worker = self.worker or loky.ProcessPoolExecutor(
                1,
                context=_Context(),
                timeout=_IDLE_WORKER_S,
                initializer=_serve,
                initargs=(os.getpid(),),
            )
            return self.worker.submit(function, argument)
        except Exception as error:
            return _failed(error)

    def _send(self, numbers: list[int]) -> _Sent:
        try:
            parcel = pack([self._batch.jobs[number] for number in numbers], self._batch.options)
        except Exception as error:
            return numbers, _failed(error)
        return numbers, self._submit(solve_parcel, parcel)

    def _feed_worker(self) -> None:
        batch, shares = self._batch, _PARCELS_PER_CORE * self._batch.cores
        sent: collections.deque[_Sent] = collections.deque()
        while batch.waiting or sent:
            # A second parcel keeps the worker busy, but near the end it would leave others idle.
            wants_more = len(sent) < (2 if batch.waiting > shares else 1)
            if wants_more and (numbers := batch.take(batch.waiting // shares)):
                sent.append(self._send(numbers))
            elif sent:
                self._receive(*sent.popleft())

    def _receive(
        self, numbers: list[int], future: Future[list[Answer]], last: bool = False
    ) -> None:
        batch, error = self._batch, future.exception()
        if batch.abandoned:
            return
        if isinstance(error, BrokenExecutor):
            self.dismiss_worker()
            for number in numbers:
                if last:
                    batch.outcomes[number] = SolverError(
                        "the worker died twice while solving this problem; it may lack memory"
                    )
                else:
                    self._receive(*self._send([number]), last=True)
            return
        answers = [error] * len(numbers) if error else future.result()
        for number, answer in zip(numbers, answers, strict=True):
            if isinstance(answer, dict | BessmatError):
                batch.outcomes[number] = batch.jobs[number].outcome_of(answer)
            else:  # An extension may not survive the journey, or may need this process.
                batch.solve_here(number)


def _failed(error: Exception) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_exception(error)
    return future


def _serve(parent_pid: int) -> None:
    """The parent has given each warning when it compiled, and it answers Ctrl-C."""
    warnings.simplefilter("ignore", BessmatWarning)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_exit_when_orphaned, args=(parent_pid,), daemon=True).start()


def _exit_when_orphaned(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(_ORPHAN_CHECK_S)
    os._exit(1)


def _prepare(with_pandas: bool) -> None:
    """Load what solving needs before any problem waits for it."""
    if with_pandas:
        import pandas  # noqa: F401
    compile(Battery(1, 2), Site(step_minutes=60, buy_per_mwh=[10, 90])).solve()
