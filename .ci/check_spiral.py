"""Check the result.json of an extraction of targets/spiral.s2p, with the standard library alone."""

import json
import math
import sys
from pathlib import Path

# The values that the synthetic target was made from.
KNOWN = {"Rs": 6.4896, "Ls": 7.7860e-9, "Cs": 15.161e-15}

path = Path(sys.argv[1])
result = json.loads(path.read_text())
if result["engine"] != "ngspice" or not result["checked"]:
    sys.exit(f"FAILED: {path} did not come from ngspice.")
for name, known in KNOWN.items():
    found = result["parameters"][name]["value"]
    if not math.isclose(found, known, rel_tol=1e-4):
        sys.exit(f"FAILED: {name} is {found:g} in {path}, not {known:g}.")
if "<svg" not in path.with_name("report.html").read_text(encoding="utf-8"):
    sys.exit(f"FAILED: the report beside {path} has no charts.")
print(f"ok: ngspice found {', '.join(KNOWN)} of the synthetic spiral")
