"""Reordering a target's ports, or keeping some of them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spiceloop.data.recording import Recording, listing, to_target, without_noise
from spiceloop.data.scattering import s_to_y
from spiceloop.data.target import Target
from spiceloop.errors import InputError


def choose_ports(target: Target, ports: str | Sequence[int] | None) -> Target:
    """The target seen at `ports`, counted from 1. The others end in the reference impedance."""
    if ports is None:
        return target
    order = _indices(target, ports)
    rows, columns = np.ix_(order, order)
    s, measured = target.s[:, rows, columns], target.measured[rows, columns]
    others = [str(port + 1) for port in range(target.ports) if port not in order]
    # What the reader said of missing entries used the file's own port numbers.
    notices = tuple(text for text in target.notices if not text.startswith(_gap_notice(target)))
    if not measured.any():
        raise InputError(f"{target.name} holds no data for --ports {ports}. Choose other ports.")
    if others:
        subject = f"port {others[0]} is" if len(others) == 1 else f"ports {listing(others)} are"
        notices += (f"{target.name}: {subject} left terminated in {target.z0:g} ohm.",)
    if target.measured.all():
        y = without_noise(s_to_y(s, target.z0)) if others else target.y[:, rows, columns]
        return replace(target, s=s, y=y, measured=measured, notices=notices)
    part = Recording(target.name, target.frequencies, s, references=target.z0, measured=measured)
    return to_target(replace(part, bias=target.bias, notices=notices), target.name)


def _gap_notice(target: Target) -> str:
    return f"{target.name} holds no data for "


def _indices(target: Target, ports: str | Sequence[int]) -> list[int]:
    if isinstance(ports, str | int):
        words = re.split(r"\s*,\s*|\s+", str(ports).strip())
    else:
        words = [str(port) for port in ports]
    if not words or not all(re.fullmatch(r"[0-9]{1,6}", word) for word in words):
        raise InputError(f"--ports '{ports}' is not a list of port numbers. Write it like 2,1.")
    order = [int(word) - 1 for word in words]
    for port in order:
        if not 0 <= port < target.ports:
            raise InputError(
                f"{target.name} has no port {port + 1}. Give --ports from 1 to {target.ports}."
            )
        if order.count(port) > 1:
            raise InputError(f"--ports names port {port + 1} twice. Name each port once.")
    return order
