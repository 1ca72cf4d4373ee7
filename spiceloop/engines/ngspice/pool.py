"""Long-lived ngspice workers, shared by every fit in the process."""

import atexit
import math
import os
import threading
import time
from collections import deque
from dataclasses import dataclass
from queue import Empty

from spiceloop.engines.ngspice.job import Deck, Job, Outcome, Reply
from spiceloop.engines.ngspice.locate import INSTALL_ADVICE, find_library
from spiceloop.engines.ngspice.process import Answers, Worker
from spiceloop.engines.ngspice.sweeps import Sweep, plan_cost
from spiceloop.errors import InputError, SpiceloopError

# Work is counted in netlist lines times frequency points times ports, about 0.2 us each.
_WORTH_SENDING = 4_000
_JOB_WORK = 150_000
_PATIENCE_PER_WORK = 1e-4
_PATIENCE_SECONDS = 30.0
_START_SECONDS = 60.0
_ATTEMPTS = 3


class _Idle:
    """The workers that no run is using."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._workers: list[Worker] = []
        self._owner: int | None = None

    def take(self) -> Worker:
        library = find_library()
        if library is None:
            raise SpiceloopError(f"libngspice was not found. {INSTALL_ADVICE}")
        with self._lock:
            if self._owner != os.getpid():  # the first use, or a fork, which shares no workers
                self._owner, self._workers = os.getpid(), []
                atexit.register(self.stop_all)
            while self._workers:
                if (worker := self._workers.pop()).library == library:
                    return worker
                worker.stop()
        return Worker(library)

    def give_back(self, worker: Worker) -> None:
        with self._lock:
            self._workers.append(worker)

    def stop_all(self) -> None:
        with self._lock:
            while self._workers and self._owner == os.getpid():
                self._workers.pop().stop()


_idle = _Idle()


def default_workers(most: int | None = 8) -> int:
    """The cores that this process may use. Few batches have decks for more than 8 processes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, most or cores or 1)


def warm_up(count: int) -> None:
    """Have `count` workers starting, without waiting for them."""
    for worker in reversed([_idle.take() for _ in range(count)]):
        _idle.give_back(worker)


def shut_down() -> None:
    """End the idle workers. The next run starts new ones."""
    _idle.stop_all()


def ngspice_version() -> str:
    """Asks a worker, and so proves that the library loads."""
    _Run([], [], 1).finish([_Share(range(0))])
    worker = _idle.take()
    _idle.give_back(worker)
    return worker.version or "unknown"


def run_decks(decks: list[Deck], sweeps: list[Sweep], workers: int) -> list[Outcome]:
    """Each deck's outcome. It does not depend on which worker ran it, or on how many there are."""
    run = _Run(decks, sweeps, workers)
    work = sum(run.work)
    sharers = max(1, min(workers, len(decks), work // _WORTH_SENDING))
    jobs = min(len(decks), sharers * math.ceil(work / sharers / _JOB_WORK))
    edges = [len(decks) * job // max(jobs, 1) for job in range(jobs + 1)]
    run.finish([_Share(range(edges[job], edges[job + 1])) for job in range(jobs)])
    return [run.outcomes[index] for index in range(len(decks))]


@dataclass(frozen=True)
class _Share:
    decks: range
    attempt: int = 1


class _Run:
    def __init__(self, decks: list[Deck], sweeps: list[Sweep], workers: int) -> None:
        self.outcomes: dict[int, Outcome] = {}
        cost = plan_cost(sweeps)
        self.work = [
            (d.recipe.head.count("\n") + len(d.values) * d.recipe.copy.count("\n"))
            * (cost * d.recipe.ports)
            for d in decks
        ]
        self._decks, self._sweeps, self._workers = decks, sweeps, workers
        self._waiting: deque[_Share] = deque()
        self._busy: dict[Worker, tuple[_Share, float]] = {}
        self._answers = Answers()

    def finish(self, shares: list[_Share]) -> None:
        self._waiting.extend(shares)
        try:
            while self._waiting or self._busy:
                while self._waiting and len(self._busy) < self._workers:
                    self._send(self._waiting.popleft())
                self._receive()
        finally:
            for worker in self._busy:  # an interrupt or an error: their replies are of no use
                worker.stop()

    def _send(self, share: _Share) -> None:
        worker = _idle.take()
        patience = _patience(sum(self.work[index] for index in share.decks))
        patience += _START_SECONDS if worker.version is None else 0
        self._busy[worker] = share, time.monotonic() + patience
        worker.submit(Job([self._decks[i] for i in share.decks], self._sweeps), self._answers)

    def _receive(self) -> None:
        overdue = min(self._busy, key=lambda worker: self._busy[worker][1])
        try:
            wait = max(self._busy[overdue][1] - time.monotonic(), 0)
            worker, answer = self._answers.get(timeout=wait)
        except Empty:
            worker, answer = overdue, None
        if worker not in self._busy:
            return  # the last word of one that was given up
        if isinstance(answer, SpiceloopError):
            raise answer
        share, _ = self._busy[worker]
        if answer is None or answer.retiring:
            worker.stop()
        del self._busy[worker]
        if answer is None:
            self._retry(share)
        else:
            self._accept(share, answer)
            if not answer.retiring:
                _idle.give_back(worker)

    def _accept(self, share: _Share, reply: Reply) -> None:
        self.outcomes.update(zip(share.decks, reply.outcomes, strict=False))
        if left := share.decks[len(reply.outcomes) :]:
            self._waiting.append(_Share(left))

    def _retry(self, share: _Share) -> None:
        """A deck fails only when it has cost several workers; one may have died by accident."""
        if share.attempt < _ATTEMPTS:
            singles = [range(index, index + 1) for index in share.decks] or [share.decks]
            self._waiting.extend(_Share(single, share.attempt + 1) for single in singles)
        elif share.decks:
            self.outcomes[share.decks[0]] = Outcome(None, ("it crashed or hung",))
        else:
            raise SpiceloopError(f"{find_library()} crashes on loading. {INSTALL_ADVICE}")


def _patience(work: int) -> float:
    """Seconds after which a worker counts as hung: hundreds of times what the work should take."""
    stated = os.environ.get("SPICELOOP_TIMEOUT")
    if not stated:
        return _PATIENCE_SECONDS + work * _PATIENCE_PER_WORK
    try:
        return float(stated)
    except ValueError:
        raise InputError(f"SPICELOOP_TIMEOUT is '{stated}'. Set it to seconds.") from None
