"""`spiceloop netlists`."""

import sys
from typing import Annotated

from spiceloop.cli import options, output


def netlists(
    name: Annotated[
        str | None, options.argument("NAME", "Print this template, to copy and edit.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the template library, or print one template.

    \b
    Examples:
      spiceloop netlists
      spiceloop netlists spiral > my-spiral.cir
    """
    from spiceloop.api.netlists import netlists as list_library

    library = list_library(name)
    if as_json:
        output.print_json(library.to_json())
    elif name is not None:
        sys.stdout.write(library[0].text)
    else:
        output.print_table(
            ["Name", "Ports", "Values", "Description"],
            [[t.name, str(t.ports), str(len(t.parameters)), t.description] for t in library],
            numeric=["Ports", "Values"],
        )
