"""Where libngspice is. The library is never loaded in the caller's process."""

import ctypes.util
import os
import shutil
import sys
import sysconfig
from functools import cache
from pathlib import Path

INSTALL_ADVICE = (
    "Install it (apt install libngspice0 ngspice, brew install libngspice, or conda install "
    "ngspice-lib), or set NGSPICE_LIBRARY_PATH to the file."
)
_FILE_NAMES = ("libngspice.so.0", "libngspice.so", "libngspice.dylib", "ngspice.dll")


def find_library() -> str | None:
    """A path or a name that the dynamic loader accepts. NGSPICE_LIBRARY_PATH has the last word."""
    stated = os.environ.get("NGSPICE_LIBRARY_PATH")
    if not stated:
        return _search()
    stated = stated.replace("{}", "")  # PySpice's placeholder for an instance number
    if Path(stated).is_file():
        return str(Path(stated).resolve())
    if Path(stated).is_dir():
        return _first_in([Path(stated).resolve()])
    return _search() if stated in _FILE_NAMES else None


@cache
def _search() -> str | None:
    folders = [
        *os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep),
        f"{sys.prefix}/lib",
        f"{sys.prefix}/Library/bin",
        "/usr/local/lib",
        f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}",
        "/usr/lib64",
        "/usr/lib",
        "/opt/homebrew/lib",
        "/opt/local/lib",
        "C:/Spice64_dll/dll-vs",
    ]
    found = _first_in([Path(folder) for folder in folders if os.path.isabs(folder)])
    return found or shutil.which("ngspice.dll") or ctypes.util.find_library("ngspice")


def _first_in(folders: list[Path]) -> str | None:
    paths = (folder / name for folder in folders for name in _FILE_NAMES)
    return next((str(path) for path in paths if os.path.isfile(path)), None)
