"""snp2le's wide-band inductor."""

import job
from snp2le.core import engine, io
from snp2le.core.state import ConverterState

state = ConverterState(mode="structure", structure_key="inductor-wideband")
job.save(engine.convert(state, job.in_band(io.load_touchstone(job.PATH))).model_s)
