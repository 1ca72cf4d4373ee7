"""A real Dask scheduler and its workers, as processes that listen on loopback only."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass(frozen=True)
class Cluster:
    address: str
    scheduler: subprocess.Popen
    workers: list


@contextmanager
def loopback_cluster(folder, workers=2, threads=1):
    """Everything runs in `folder`, where no relative path of the client's leads anywhere."""
    from distributed import Client

    folder.mkdir()
    contact, processes = folder / "scheduler.json", []
    environment = os.environ | {"TMPDIR": str(folder), "OMP_NUM_THREADS": "1"}
    environment["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"  # as in compose.yaml

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK]
        with open(folder / f"{len(processes)}.log", "wb") as log:
            processes.append(
                subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
            )
        return processes[-1]

    try:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(contact))
        address = _address(contact, scheduler)
        for _ in range(workers):
            start("worker", address, "--no-nanny", "--nthreads", str(threads))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield Cluster(address, scheduler, processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _address(contact, scheduler):
    deadline = time.monotonic() + 120
    while scheduler.poll() is None and time.monotonic() < deadline:
        try:
            return json.loads(contact.read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.05)
    raise RuntimeError(f"The scheduler did not start: {contact.with_name('0.log').read_text()}")
