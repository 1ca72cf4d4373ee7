"""The program of a worker process: jobs in on standard input, replies out on standard output.

The pickles only ever pass over these two private pipes.
"""

import os
import pickle
import shutil
import sys
import threading
import time
from typing import BinaryIO

from spiceloop.engines.ngspice.job import Job, Reply
from spiceloop.engines.ngspice.session import Session

# ngspice leaks a little with every circuit.
_MOST_GROWTH_BYTES = 48 * 2**20
_MOST_DECKS_UNMEASURED = 1000


def serve(library: str, parent: int) -> None:
    """Answer jobs until the pool goes away. First comes the version, or why there is none."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # ngspice prints there too
    threading.Thread(target=_leave_when_orphaned, args=(parent,), daemon=True).start()
    try:
        session = Session(library)
    except (OSError, AttributeError) as error:
        _send(error.__class__(str(error)), replies)
        return
    try:
        _send(session.version, replies)
        _answer_jobs(session, replies)
    except (EOFError, BrokenPipeError):
        _leave()


def _answer_jobs(session: Session, replies: BinaryIO) -> None:
    baseline, decks = None, 0
    while True:
        job: Job = pickle.load(sys.stdin.buffer)
        outcomes, sound = [], True
        for deck in job.decks:
            outcomes.append(session.run(deck, job.sweeps))
            if outcomes[-1].y is None and not (sound := session.is_sound()):
                break
        decks += len(outcomes)
        resident = _resident_bytes()
        baseline = baseline or resident
        grown = (
            resident - baseline > _MOST_GROWTH_BYTES if resident else decks > _MOST_DECKS_UNMEASURED
        )
        _send(Reply(outcomes, retiring=grown or not sound), replies)


def _send(message: object, replies: BinaryIO) -> None:
    replies.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    replies.flush()


def _resident_bytes() -> int:
    """0 where the system does not tell."""
    try:
        with open("/proc/self/statm", "rb") as statm:
            return int(statm.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def _leave_when_orphaned(parent: int) -> None:
    """A closed pipe ends an idle worker; this ends one that hangs inside ngspice."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(1)
    _leave()


def _leave() -> None:
    shutil.rmtree(os.environ["SPICELOOP_WORKER_FOLDER"], ignore_errors=True)
    os._exit(0)
