"""Options that several commands share, so that each is spelled and explained once.

Use one as a parameter's annotation, with the default beside it: `seed: options.Seed = 0`.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

DATA, MODEL, SEARCH = "Data", "Model", "Search"


def option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    """A Typer option, listed in the help under `panel`."""
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


Netlist = Annotated[str, argument("NETLIST", "A template's path, or a name in the library.")]
Target = Annotated[str, argument("TARGET", "A Touchstone, CSV or IC-CAP .mdm file.")]
Targets = Annotated[list[str], argument("TARGET", "Touchstone, CSV or IC-CAP .mdm files.")]

Json = Annotated[bool, option("--json", None, "Print one JSON document and nothing else.")]
Out = Annotated[
    Path | None, option("--out", "DIR", "Save the model, result.json and report.html here.")
]

Band = Annotated[
    str | None, option("--band", "LO:HI", "Frequencies to use: 100MHz:20GHz, or :20GHz.", DATA)
]
Ports = Annotated[
    str | None, option("--ports", "LIST", "The file's ports to use, in order: 2,1.", DATA)
]
Select = Annotated[
    list[str] | None, option("--select", "NAME=VALUE", "Biases of an .mdm file: vb=0.85.", DATA)
]
Column = Annotated[
    str | None, option("--column", "NAME", "The data set of an .mdm file: S_deemb.", DATA)
]
Open = Annotated[str | None, option("--open", "FILE", "De-embed with this open dummy.", DATA)]
Short = Annotated[
    str | None, option("--short", "FILE", "With --open: de-embed this short dummy too.", DATA)
]

Params = Annotated[
    list[str] | None,
    option("--param", "NAME=SPEC", "Set a range, Rs=0.1:100, or fix a value, Rs=2.", MODEL),
]
Priors = Annotated[
    list[str] | None,
    option("--prior", "NAME=SPEC", "Pull a parameter towards a value: RE=3:20%.", MODEL),
]
Fit = Annotated[
    str | None, option("--fit", "NAMES", "What to fit in plain SPICE: Rs,Ls or all.", MODEL)
]
Each = Annotated[
    str | None,
    option("--each", "NAMES", "Parameters with a value for each target: gm0,Cbe.", MODEL),
]

Objective = Annotated[
    str | None,
    option(
        "--objective", "NAME", "y, y-rel, s, s-rel or s-db. Default: the template's, or y.", SEARCH
    ),
]
Entries = Annotated[
    str | None, option("--entries", "LIST", "Fit only these matrix entries: 21,11.", SEARCH)
]
Method = Annotated[
    str,
    option(
        "--method", "NAME", "hybrid, ga-powell, ga, elitist-ga, powell or least-squares.", SEARCH
    ),
]
Engine = Annotated[
    str | None,
    option("--engine", "NAME", "ngspice or native. Default: ngspice, if installed.", SEARCH),
]
Workers = Annotated[
    int | None, option("--workers", "N", "Processes to use. Default: one a core.", SEARCH)
]
Seed = Annotated[int, option("--seed", "N", "The same seed gives the same answer.", SEARCH)]
Settings = Annotated[
    list[str] | None, option("--set", "NAME=VALUE", "Change a setting of the method.", SEARCH)
]
Resume = Annotated[bool, option("--resume", None, "Continue the search saved under --out.")]
