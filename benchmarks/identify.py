"""`identify` beside snp2le, on every real passive part, and on seeded synthetic circuits."""

import sys
from functools import partial

import numpy as np

import spiceloop
from benchmarks.common import PASSIVE_CASES, data_folder, print_table
from benchmarks.peers import own, race, rival, target_of
from spiceloop.data import quantities
from tests.support.parts import numbered_part

BANDS = {
    "inductor/ihp_L2n0_meas_x2y7.s2p": ":20GHz",
    "inductor/ihp_L2n0_openems.s2p": None,
    "inductor/ind_500pH_ihp-sg13cmos5l.s2p": None,
    "inductor/ind_d20_w7_sp3_nw1_r10_ihp-sg13g2.s2p": None,
    "inductor/gpslna_2_36nH.s1p": None,
    "inductor/balun_ihp-sg13cmos5l.s4p": None,
    "capacitor/mim_cap_170fF_ihp-sg13g2.s2p": None,
    "capacitor/mom_cap_74fF_ihp-sg13cmos5l.s2p": None,
    "load/pcb_50ohm_load_portA_calibrated.s1p": None,
}


def peak_q(y):
    return np.nanmax(quantities.quality(quantities.differential_impedances(y)[:, 0, 0]))


def rival_rows():
    for case in PASSIVE_CASES[:2]:
        target = target_of(case)
        ours = partial(own, "identify", case.target_path, "--band", case.band or ":")
        (seconds, y), (taken, _) = race([partial(rival, "snp2le", case), ours])
        error = target.rms_s_error(y)
        miss = f"{peak_q(y) / peak_q(target.y) - 1:+.1%}"
        yield [case.name, "snp2le", 13, 13, f"{error:.1e}", 1, miss, f"{seconds:.2f}", 1]
        found = spiceloop.identify(case.target_path, band=case.band)
        yield [
            *(case.name, "identify", found.elements, len(found.parameters)),
            *(f"{found.rms_s_error:.1e}", f"{found.rms_s_error / error:.2f}"),
            f"{peak_q(found.network.y) / peak_q(target.y) - 1:+.1%}",
            *(f"{taken:.2f}", f"{taken / seconds:.2f}"),
        ]


def file_rows():
    for name, band in BANDS.items():
        found = spiceloop.identify(data_folder() / name, band=band)
        f, y = found.network.f, found.network.y
        kind = found.kind
        if kind == "transformer":
            k = quantities.coupling(quantities.differential_impedances(y))
            kind += f", k = {abs(np.interp(7e9, f, k)):.3f} at 7 GHz"
        yield [
            *(f"`{name.split('/')[1]}`", f"{f[-1] / 1e9:.0f}", kind),
            *(found.elements, len(found.parameters), f"{found.rms_s_error:.1e}"),
            f"{found.seconds:.1f}",
        ]


def synthetic_rows(blocks=5):
    for block in range(blocks):
        missed = []
        for seed in range(20 * block, 20 * block + 20):
            part = numbered_part(seed)
            found = spiceloop.identify(part.network)
            if found.elements > part.elements or found.rms_s_error > 1.2 * part.noise:
                times = found.rms_s_error / part.noise
                missed.append(f"{part.family}: {found.elements} for {part.elements}, {times:.2f}")
        yield [f"{20 * block} to {20 * block + 19}", 20 - len(missed), "; ".join(missed)]


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["rival", "files", "synthetic"]
    size = ["Elements", "Parameters", "RMS S error"]
    if "rival" in wanted:
        header = ["Part", "Tool", *size, "Ratio", "Peak Q", "Seconds", "Ratio"]
        print_table("identify beside snp2le, whole process", header, rival_rows())
    if "files" in wanted:
        print_table("Real parts", ["File", "To, GHz", "Kind", *size, "Seconds"], file_rows())
    if "synthetic" in wanted:
        print_table(
            "Synthetic circuits with 0.1 % noise: no more elements, and within 1.2 times the noise",
            ["Seeds", "Of 20", "Missed: elements, error over noise"],
            synthetic_rows(),
        )
