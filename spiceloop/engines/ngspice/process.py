"""The pool's handle on one worker process.

Workers are plain subprocesses: nothing is forked and no `__main__` is imported again, so they start
from a notebook or an unguarded script, and one that hangs can be killed alone.
"""

import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from spiceloop.engines.ngspice.job import Job, Reply
from spiceloop.errors import SpiceloopError

Answers = SimpleQueue[tuple["Worker", Reply | SpiceloopError | None]]

_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from spiceloop.engines.ngspice.worker import serve; serve(sys.argv[1], int(sys.argv[2]))"
)


class Worker:
    def __init__(self, library: str) -> None:
        self.library = library
        self.version: str | None = None
        self._requests: SimpleQueue[tuple[Job, Answers] | None] = SimpleQueue()
        self._folder = Path(tempfile.mkdtemp(prefix="spiceloop-"))
        # ngspice runs the first .spiceinit that it finds, so it is given one of ours.
        (self._folder / ".spiceinit").write_text("set num_threads=1\n")
        paths = [str(Path(__file__).parents[3]), *map(os.path.abspath, sys.path)]
        with open(self._folder / "stderr", "wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, library, str(os.getpid()), *paths[1:], paths[0]],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self._folder,
                env=self._environment(),
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
        threading.Thread(target=self._relay, daemon=True, name="spiceloop-worker").start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def submit(self, job: Job, answers: Answers) -> None:
        """Put on `answers` the reply, None if the worker dies, or why it cannot start."""
        self._requests.put((job, answers))

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._requests.put(None)
        shutil.rmtree(self._folder, ignore_errors=True)

    def _environment(self) -> dict[str, str]:
        environment = dict(os.environ)
        for name in ("SPICELOOP_WORKER_FOLDER", "SPICE_USERINIT_DIR"):
            environment[name] = str(self._folder)
        environment.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
        if os.name == "nt":
            share = Path(self.library).parent.parent / "share" / "ngspice"
            environment.setdefault("SPICE_LIB_DIR", str(share))
        return environment

    def _relay(self) -> None:
        """All blocking reads and writes happen on this thread, so that the pool never hangs."""
        jobs, replies = self._process.stdin, self._process.stdout
        assert jobs and replies
        while request := self._requests.get():
            job, answers = request
            try:
                answers.put((self, self._exchange(job, jobs, replies)))
            except (OSError, EOFError, pickle.UnpicklingError):
                answers.put((self, self._start_failure() if self.version is None else None))
        for pipe in (jobs, replies):
            with contextlib.suppress(OSError):
                pipe.close()

    def _exchange(self, job: Job, jobs: Any, replies: Any) -> Reply | SpiceloopError:
        if self.version is None:
            greeting = pickle.load(replies)
            if isinstance(greeting, Exception):
                return self._cannot_load(str(greeting))
            self.version = greeting
        jobs.write(pickle.dumps(job, pickle.HIGHEST_PROTOCOL))
        jobs.flush()
        return pickle.load(replies)

    def _start_failure(self) -> SpiceloopError | None:
        """None when the worker was killed from outside, which a new one will survive."""
        with contextlib.suppress(OSError, IndexError):
            log = (self._folder / "stderr").read_text(errors="replace")
            return self._cannot_load(log.strip().splitlines()[-1])
        return None

    def _cannot_load(self, cause: str) -> SpiceloopError:
        return SpiceloopError(
            f"{self.library} could not be started: {cause}. Run 'spiceloop doctor', or set "
            "NGSPICE_LIBRARY_PATH to a working libngspice."
        )
