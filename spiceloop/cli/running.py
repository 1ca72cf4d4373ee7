"""How every command ends: 0 when done, 2 on bad input, 1 on anything else, and no traceback."""

import os
import signal
from collections.abc import Callable

from spiceloop.cli import output
from spiceloop.errors import InputError, SpiceloopError

DEBUG_VARIABLE = "SPICELOOP_DEBUG"


def run(command_line: Callable[[], object]) -> int:
    """Run a command and give its exit status. SIGTERM acts as Ctrl-C does."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command_line()
    except SystemExit as ending:
        # Typer reports Ctrl-C as 130, in silence.
        return _fail("Interrupted.", 1) if ending.code == 130 else int(ending.code or 0)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 1)
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE) == "1":
            raise
        return _fail(_message(error), 2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, earlier)
    return 0


def _message(error: Exception) -> str:
    if isinstance(error, SpiceloopError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Narrow --band, or use fewer targets or --workers."
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in spiceloop: "
        f"run again with {DEBUG_VARIABLE}=1 and report the traceback."
    )


def _fail(message: str, status: int) -> int:
    output.print_remarks("Error", [message], "red", stderr=True)
    return status
