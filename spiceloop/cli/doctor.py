"""`spiceloop doctor`."""

import typer

from spiceloop.cli import options, output


def doctor(as_json: options.Json = False) -> None:
    """Check that ngspice and the other parts work here, and say what to install.

    The exit status is 1 if something does not work.
    """
    from spiceloop.api.doctor import doctor as diagnose

    with output.status_bar("checking"):
        diagnosis = diagnose()
    if as_json:
        output.print_json(diagnosis.to_json())
    else:
        passed, failed = output.styled("ok", "green"), output.styled("failed", "bold red")
        output.print_table(
            ["Check", "Result", "Detail"],
            [[c.name, passed if c.ok else failed, c.detail] for c in diagnosis.checks],
        )
    if not diagnosis.ok:
        raise typer.Exit(1)
