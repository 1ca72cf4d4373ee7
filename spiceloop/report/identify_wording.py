"""What `identify` found, as text, the same on the terminal and on the page. Light to import."""

from typing import TYPE_CHECKING

from spiceloop.report.wording import counted

if TYPE_CHECKING:
    from spiceloop.topology.outcome import Finding

SIZE_HEADERS = ("Elements", "Parameters", "RMS S error", "Held out", "")


def headline(result: "Finding") -> dict[str, str]:
    figures = {
        "Part": _part(result),
        "Size": f"{counted(result.elements, 'element')}, "
        f"{counted(len(result.parameters), 'parameter')}",
        "RMS S error": f"{result.rms_s_error:.3g}",
    }
    if result.wanted_error is not None:
        figures["Wanted"] = f"{result.wanted_error:g}, {'' if result.reached else 'not '}reached"
    if rational := result.vector_fit:
        figures["Vector fit"] = f"order {rational.order}, RMS S error {rational.rms_s_error:.3g}"
    search = f"{counted(result.circuits, 'circuit')}, {result.seconds:.1f} s, seed {result.seed}"
    return figures | {"Search": search}


def size_rows(result: "Finding") -> list[list[str]]:
    """One row a size, under `SIZE_HEADERS`."""
    return [
        [
            *(str(size.elements), str(size.parameters)),
            *(f"{size.rms_s_error:.2e}", f"{size.held_out_error:.2e}"),
            "chosen" if size.chosen else "",
        ]
        for size in result.sizes
    ]


def _part(result: "Finding") -> str:
    device = result.device
    if device.target.ports == 4:
        a, b, c, d = (port + 1 for port in device.order)
        return f"transformer, windings on ports {a}-{b} and {c}-{d}"
    return f"{device.kind}, in shunt" if device.mount == "shunt" else device.kind
