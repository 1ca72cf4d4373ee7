"""Whole processes on the measured spiral: spiceloop beside snp2le, ParamRF and lmfit."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import PASSIVE_CASES, ROOT, print_table
from spiceloop.data.load import Selection, load_target
from spiceloop.data.scattering import s_to_y

REPEATS = 5


def timed(command, repeats=REPEATS, **environment):
    """The median seconds of a process, and its output."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
        times.append(time.perf_counter() - began)
        if done.returncode:
            sys.exit(done.stderr)
    return float(np.median(times)), done.stdout


def own(*arguments, repeats=REPEATS, **environment):
    """Seconds, and the result."""
    command = [sys.executable, "-m", "spiceloop", *map(str, arguments), "--json"]
    seconds, output = timed(command, repeats, **environment)
    return seconds, json.loads(output)


def rival(name, case, *variant):
    """Seconds, and the model's Y. Each gets the better of its default BLAS threads and one."""
    python = os.environ.get("SPICELOOP_PEERS_PYTHON") or sys.exit("Run this with make bench.")
    with tempfile.TemporaryDirectory() as folder:
        out, top = Path(folder, "s.npy"), target_of(case).frequencies[-1] * (1 + 1e-9)
        script = ROOT / f"benchmarks/rivals/with_{name}.py"
        command = [python, script, case.target_path, str(top), out, *variant]
        runs = (timed(command, 3, **threads) for threads in ({}, {"OPENBLAS_NUM_THREADS": "1"}))
        return min(runs)[0], s_to_y(np.load(out))


def target_of(case):
    return load_target(case.target_path, Selection(band=case.band))


def main():
    case, rows = PASSIVE_CASES[0], []
    target = target_of(case)
    extract = ["extract", case.template_path, case.target_path, "--band", case.band]

    def add_own(label, *options, **how):
        seconds, result = own(*extract, *options, **how)
        rows.append([label, seconds, result["objective"]["value"], result["rms_s_error"]])

    def add_rival(label, name, *variant):
        seconds, y = rival(name, case, *variant)
        rows.append([label, seconds, np.abs(y - target.y).sum(), target.rms_s_error(y)])

    add_rival("snp2le, its own 13-element circuit", "snp2le")
    add_own("spiceloop, ngspice")
    with tempfile.TemporaryDirectory() as cache:
        add_own("spiceloop, native, first run", "--engine=native", repeats=1, NUMBA_CACHE_DIR=cache)
    add_own("spiceloop, native", "--engine=native")
    add_own("spiceloop, native, on S", "--engine=native", "--objective=s")
    add_rival("lmfit, differential evolution", "lmfit", "global")
    add_rival("lmfit, one least-squares start, on S", "lmfit")
    add_rival("ParamRF, one start, on S", "paramrf")
    print_table(
        f"Whole process, measured spiral to 20 GHz; the lowest known objective is {case.lowest}",
        ["Tool", "Seconds", "Of snp2le's time", "Objective y", "RMS S error"],
        (
            [label, f"{seconds:.2f}", f"{seconds / rows[0][1]:.2f}", f"{cost:.6f}", f"{rms:.1e}"]
            for label, seconds, cost, rms in rows
        ),
    )


if __name__ == "__main__":
    main()
