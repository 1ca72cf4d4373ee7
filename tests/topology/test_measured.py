"""`identify` on real parts. The known values are in the data folder's README."""

import numpy as np
import pytest
import skrf

import spiceloop


def differential_q(network):
    z = network.z
    across = z[:, 0, 0] + z[:, 1, 1] - z[:, 0, 1] - z[:, 1, 0]
    return across.imag / across.real


@pytest.mark.parametrize(
    ("name", "top", "snp2le_error"),
    [("ihp_L2n0_meas_x2y7.s2p", 20e9, 2.9e-3), ("ind_500pH_ihp-sg13cmos5l.s2p", 50e9, 5.0e-3)],
)
def test_coils_fit_better_than_snp2le_and_keep_their_q(data, name, top, snp2le_error):
    measured = skrf.Network(str(data / "inductor" / name))
    measured = measured[(measured.f > 0) & (measured.f <= top)]
    result = spiceloop.identify(measured)
    assert np.sqrt(np.mean(np.abs(result.network.s - measured.s) ** 2)) < 0.85 * snp2le_error
    assert len(result.parameters) <= 16
    peak = differential_q(measured).max()
    assert differential_q(result.network).max() == pytest.approx(peak, rel=0.03)


def test_the_transformers_coupling(data):
    model = spiceloop.identify(data / "inductor/balun_ihp-sg13cmos5l.s4p").network
    drive = np.array([[1, -1, 0, 0], [0, 0, 1, -1]]) / 2
    x = np.linalg.inv(drive @ model.y[np.abs(model.f - 7e9).argmin()] @ drive.T).imag
    assert abs(x[0, 1]) / np.sqrt(x[0, 0] * x[1, 1]) == pytest.approx(0.694, rel=0.02)


@pytest.mark.parametrize(
    ("folder", "kinds"),
    [("inductor", "inductor transformer"), ("capacitor", "capacitor"), ("load", "resistor")],
)
def test_every_part_gets_a_model_with_no_option(data, folder, kinds):
    results = [spiceloop.identify(path) for path in sorted((data / folder).iterdir())]
    assert {result.kind for result in results} == set(kinds.split())
    assert max(result.rms_s_error for result in results) < 0.02
