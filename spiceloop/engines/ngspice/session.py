"""One live ngspice, inside a worker process."""

import re
from typing import Any

import numpy as np
from PySpice.Spice.NgSpice.Shared import NgSpiceShared, ffi

from spiceloop.arrays import Complexes
from spiceloop.engines.ngspice.job import Deck, Outcome, port_vectors
from spiceloop.engines.ngspice.messages import is_complaint
from spiceloop.engines.ngspice.sweeps import Sweep

_CANARY = "canary\n.param r=2\nv1 a 0 dc 0 ac 1\nr1 a 0 {r}\n.end"
_MOST_MESSAGES = 40
_COMMANDS_BETWEEN_SWEEPING_UP = 1000


class Session(NgSpiceShared):
    """PySpice's shared-library interface, less its habit of raising on any line of stderr.

    Success is judged by the vectors alone: the right frequencies, with finite values.
    """

    def __init__(self, library: str) -> None:
        self.version = "unknown"
        self._complaints: list[str] = []
        self._commands = 0
        NgSpiceShared.LIBRARY_PATH = library.replace("{", "{{").replace("}", "}}")
        super().__init__()

    def run(self, deck: Deck, sweeps: list[Sweep]) -> Outcome:
        copies, ports = len(deck.values), deck.recipe.ports
        self._load(deck.recipe.text(deck.values))
        names = [name.encode() for name in port_vectors(copies, ports)]
        currents = np.empty((ports, copies * ports, sum(s.points for s in sweeps)), complex)
        solved = all(self._drive(port, names, sweeps, currents[port]) for port in range(ports))
        complaints = tuple(self._complaints)
        self._command("remcirc")
        if not (solved and np.isfinite(currents).all()):
            return Outcome(None, complaints)
        y = currents.reshape(ports, copies, ports, -1).transpose(1, 3, 2, 0)
        return Outcome(np.ascontiguousarray(y), complaints)

    def is_sound(self) -> bool:
        """Some errors leave ngspice unable to load any later circuit."""
        self._load(_CANARY)
        current = np.empty((1, 1), complex)
        solved = self._drive(0, [b"v1#branch"], [Sweep("ac lin 1 1 1", 1.0, 1.0, 1)], current)
        self._command("remcirc")
        return solved and abs(current[0, 0] + 0.5) < 1e-9

    def _load(self, text: str) -> None:
        self._complaints.clear()
        # One buffer and an array of addresses: far quicker than a C string for every line.
        letters = np.frombuffer(f"{text}\n".encode(), np.uint8).copy()
        ends = np.flatnonzero(letters == ord("\n"))
        letters[ends] = 0
        lines = np.zeros(len(ends) + 1, np.uintp)
        lines[0] = letters.ctypes.data
        lines[1:-1] = ends[:-1] + (letters.ctypes.data + 1)
        self._ngspice_shared.ngSpice_Circ(ffi.cast("char **", ffi.from_buffer(lines)))

    def _drive(self, port: int, names: list[bytes], sweeps: list[Sweep], out: Complexes) -> bool:
        if port:
            self._command(f"alter vdrive_{port - 1} acmag=0")
            self._command(f"alter vdrive_{port} acmag=1")
        start = 0
        for sweep in sweeps:
            self._command(sweep.command)
            vectors = [self._vector(name, sweep.points) for name in (b"frequency", *names)]
            self._command("destroy all")
            if not all(vectors):
                return False
            table = np.frombuffer(b"".join(vectors), complex).reshape(-1, sweep.points)
            first, last = table[0, 0].real, table[0, -1].real
            if abs(first / sweep.first - 1) > 1e-10 or abs(last / sweep.last - 1) > 1e-10:
                return False
            out[:, start : start + sweep.points] = table[1:]
            start += sweep.points
        return True

    def _vector(self, name: bytes, points: int) -> bytes:
        vector = self._ngspice_shared.ngGet_Vec_Info(name)
        if not vector or vector.v_length < points or not vector.v_compdata:
            return b""
        return bytes(ffi.buffer(vector.v_compdata, 16 * points))

    def _command(self, command: str) -> None:
        self._commands += 1
        if self._commands % _COMMANDS_BETWEEN_SWEEPING_UP == 0:
            self._ngspice_shared.ngSpice_Command(ffi.NULL)  # frees ngspice's command history
        self._ngspice_shared.ngSpice_Command(command.encode())

    def _init_ngspice(self, send_data: bool) -> None:
        # Only the two callbacks that are needed: each of the others costs a call into Python.
        self._callbacks = (
            ffi.callback("int (char *, int, void *)", self._hear),
            ffi.callback("int (int, bool, bool, int, void *)", lambda status, *_: status),
        )
        hear, leave = self._callbacks
        null = ffi.NULL
        self._ngspice_shared.ngSpice_Init(hear, null, leave, null, null, null, null)

    def _hear(self, message: Any, *_: Any) -> int:
        line = ffi.string(message).decode(errors="replace")
        if self.version == "unknown" and (found := re.search(r"ngspice-(\S+)", line)):
            self.version = found[1]
        if is_complaint(line) and len(self._complaints) < _MOST_MESSAGES:
            self._complaints.append(line.partition(" ")[2].strip())
        return 0
