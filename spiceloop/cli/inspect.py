"""`spiceloop inspect`."""

from spiceloop.cli import options, output


def inspect(
    target: options.Target,
    band: options.Band = None,
    ports: options.Ports = None,
    select: options.Select = None,
    column: options.Column = None,
    open_dummy: options.Open = None,
    short_dummy: options.Short = None,
    as_json: options.Json = False,
) -> None:
    """Show how a target file is read, and what is odd about it.

    \b
    Examples:
      spiceloop inspect coil.s2p
      spiceloop inspect sweep.mdm --column S_deemb --select vb=0.85 --json
    """
    from spiceloop.api.inspect import inspect as run_inspection

    result = run_inspection(
        target,
        band=band,
        ports=ports,
        select=select,
        column=column,
        open=open_dummy,
        short=short_dummy,
    )
    if as_json:
        output.print_json(result.to_json())
    else:
        output.print_facts(result.summary())
    output.print_notices(result.notices)
