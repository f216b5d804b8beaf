from dataclasses import replace

import numpy as np
import pytest

from guard import InputError
from sim.logs.judge import Laid, OnAir, Spans, judge
from sim.logs.trace import MeterOptions, Samples, Trace
from tests.support import S, device_from

# 100 mW is the limit, over 100 s. The radio can reach 400 mW with its tolerance.
DEVICE = device_from(
    'rules = ["fcc-sar"]\n[radios.r]\nkind = "wifi"\nband_mhz = 2437\n'
    "power_dbm = 23.0206\ntolerance_db = 3\nplimit_dbm = 20"
)


def lay(time_s, power_mw, device=DEVICE, size=64, mode=0, **options):
    time_us = np.array(time_s, dtype=float) * S
    power_mw = np.broadcast_to(power_mw, time_us.shape).astype(float)
    chunks = [
        Samples(time_us[at : at + size], power_mw[at : at + size]) for at in range(0, len(time_us), size)
    ]
    trace = Trace(lambda: chunks, options=MeterOptions(**options))
    return Laid(device, trace, Spans.always(mode, 0, 200), OnAir.usual(device.modes[mode]))


@pytest.mark.parametrize("size", [2, 64, 1000])
def test_no_tolerance_is_added_to_a_measurement(size):
    laid = lay(range(200), [180, 0] * 100, size=size)
    assert (judge([laid]).worst.peak, laid.trace.samples) == (pytest.approx(0.9), 200)


@pytest.mark.parametrize(("gap_s", "compliant"), [(10, True), (20, False)])
def test_a_gap_counts_at_full_power(gap_s, compliant):
    late = lay([*range(150), *range(150 + gap_s, 300)], 50)
    blank = lay(range(300), [np.nan if 150 <= t < 150 + gap_s else 50 for t in range(300)], size=1000)
    for laid in (late, blank):
        found = judge([laid])
        assert (laid.trace.gaps, found.doubt is None) == ((1, gap_s, [(150, gap_s)]), compliant)
        assert found.measured.peak == pytest.approx(0.5)
        assert found.worst.peak == pytest.approx((50 * (100 - gap_s) + 400 * gap_s) / 10_000, rel=1e-5)


def test_a_longer_step_can_be_allowed():
    assert lay([*range(150), *range(170, 300)], 50, max_gap_us=30 * S).trace.gaps.number == 0


def test_the_noise_floor_is_not_airtime():
    device = device_from('rules = ["etsi-srd"]\n[radios.r]\nkind = "srd"\nband_mhz = 868.3\npower_dbm = 10')
    assert judge([lay(range(3600), [10] * 18 + [1e-6] * 3582, device)]).measured.peak == pytest.approx(0.5)


def test_one_sample_is_no_log():
    with pytest.raises(InputError, match="fewer than two"):
        judge([lay([0], 1)])


@pytest.mark.parametrize("size", [2, 64, 1000])
def test_a_gap_is_one_gap_however_the_log_is_cut(size):
    assert lay(range(300), [1] * 50 + [np.nan] * 250, size=size).trace.gaps == (1, 250, [(50, 250)])


def test_two_meters_on_clocks_of_their_own_are_summed():
    radio = 'kind = "wifi"\nband_mhz = 2437\npower_dbm = 20\nplimit_dbm = 20\n'
    device = device_from(f'rules = ["fcc-sar"]\n[radios.a]\n{radio}[radios.b]\n{radio}')
    first, second = lay(range(200), 30, device, 7), lay(np.arange(0, 200, 0.25), 40, device, 50, mode=1)
    # They overlap for only half of a window.
    assert judge([first, replace(second, start_us=150 * S)]).worst.peak == pytest.approx(0.3 / 2 + 0.4)
    assert judge([first, replace(second, start_us=-50 * S)]).worst.peak == pytest.approx(0.7)


def test_samples_that_are_taken_together_keep_their_energy_and_their_gaps():
    power_mw = np.random.default_rng(0).uniform(0, 100, 120_000)
    power_mw[70_001:70_004] = np.nan
    laid = replace(lay(np.arange(120_000) / 1000, power_mw, size=16_384), cell_us=5000)
    energy = np.append(0, np.cumsum(np.nan_to_num(power_mw)))
    found = judge([laid])
    assert found.measured.peak == pytest.approx(
        (energy[100_000:] - energy[:-100_000]).max() / 1e7, abs=2.5e-5
    )
    assert found.worst.peak - found.measured.peak == pytest.approx(3 * 400 / 1e7, rel=1e-3)
    assert sum(len(spans.mode) for spans in laid.spans()) < 25_000
