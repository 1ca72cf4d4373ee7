"""ParamRF's default minimiser on the spiral's S, from the geometric middle of each range."""

import job
import pmrf
import skrf
from pmrf.fitting import fit_minimize
from pmrf.models import Capacitor, Circuit, Ground, Inductor, Port, Resistor

ENDS = {
    **{"Rs": "p1 m", "Ls": "m p2", "Cs": "p1 p2"},
    **{"Cox1": "p1 a", "Csi1": "a 0", "Rsi1": "a 0", "Cox2": "p2 b", "Csi2": "b 0", "Rsi2": "b 0"},
}
KINDS = {"R": Resistor, "L": Inductor, "C": Capacitor}

nodes = {"p1": [(Port(), 0)], "p2": [(Port(), 0)], "0": [(Ground(), 0)]}
for name, (low, high) in job.RANGES.items():
    middle = (low * high) ** 0.5
    value = pmrf.Bounded(low / middle, high / middle, value=1.0, scale=middle, name=name)
    element = KINDS[name[0]](**{name[0]: value})
    for pin, node in enumerate(ENDS[name].split()):
        nodes.setdefault(node, []).append((element, pin))
data = job.in_band(skrf.Network(job.PATH))
fit = fit_minimize(Circuit(list(nodes.values())), data, features="s")
job.save(fit.model.s(pmrf.Frequency.from_skrf(data.frequency)))
