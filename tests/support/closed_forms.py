"""The papers' circuits in closed form, from the script that makes the example targets."""

import runpy
from pathlib import Path

TARGETS = Path(__file__).parents[2] / "targets"

_script = runpy.run_path(str(TARGETS / "make_targets.py"))

SPIRAL, CAPACITOR, HBT = _script["SPIRAL"], _script["CAPACITOR"], _script["HBT"]
spiral_y, capacitor_y, hbt_y = _script["spiral_y"], _script["capacitor_y"], _script["hbt_y"]
target_texts = _script["target_texts"]
