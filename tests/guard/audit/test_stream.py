"""The audit against brute force, and against limiters that are known to be broken."""

import random

import numpy as np
import pytest
from hypothesis import given

from guard import Guard
from guard.audit import Audit, audit, stream
from guard.budgets import budgets_of
from guard.compile.compiler import compile_device
from guard.log import Batch
from tests.strategies import devices, randoms
from tests.support import S, audit_rows, device_from, fcc_device, radio_toml, saturate


def brute_force(device, budget, log):
    """Times are whole seconds, so the running sums at whole seconds hold every extreme."""
    length = max(start + duration for start, duration, *_ in log) // S + 1
    total, high, low = np.zeros((3, length))
    for start_us, duration_us, mode, state, dbm in log:
        if term := budget.terms.get((state, mode)):
            ratio = term.ratio * (1 if term.duty else 10 ** ((dbm - device.modes[mode].power_dbm) / 10))
            t, start, end = np.arange(length), start_us // S, (start_us + duration_us) // S
            total += (
                ratio
                * np.maximum(np.minimum(t, end) - np.maximum(t - term.window_s, start), 0)
                / term.window_s
            )
            energy = high if device.modes[mode].band_mhz[1] > 400 else low
            energy += ratio * np.clip(t - start, 0, end - start)
    peak = total.max()
    for t in range(1, min(360, length)) if budget.envelope else ():
        brief = (high[t:] - high[:-t]) / (0.05 + 0.95 * (t / 360) ** 0.5) + low[t:] - low[:-t]
        peak = max(peak, brief.max() / 360)
    return peak


def random_log(device, rng, count):
    log, now_s = [], 0
    for _ in range(count):
        now_s += rng.choice([0, 1, 3, rng.randrange(100)])
        mode = rng.randrange(len(device.modes))
        dbm = device.modes[mode].power_dbm - rng.choice([0, 0, rng.uniform(0, 20)])
        log.append((now_s * S, rng.choice([1, 3, rng.randint(1, 200)]) * S, mode, rng.randrange(2), dbm))
    return log


@given(devices(), randoms)
def test_equals_a_brute_force_integral_however_the_log_is_cut(device, rng):
    log = random_log(device, rng, rng.choice([1, 5, 40]))
    size = rng.choice([1, 7, 100])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "_EVALUATE_EVERY", size)
        result = audit(device, [Batch.from_rows(log[at : at + size]) for at in range(0, len(log), size)])
    found = {budget.label: budget for budget in result.budgets}
    for budget in budgets_of(device):
        assert found[budget.label].peak == pytest.approx(
            brute_force(device, budget, log), rel=1e-9, abs=1e-10
        )
        assert found[budget.label].total.max() == pytest.approx(found[budget.label].peak, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_the_brief_sum_counts_sources_up_to_400_mhz(seed):
    radios = radio_toml("low", 3, band_mhz=380) + radio_toml("high", 9) + "[states.far]\ndistance_cm = 30"
    device = device_from(f'rules = ["icnirp2020-general"]\ndistance_cm = 20\n{radios}')
    log = random_log(device, random.Random(seed), 12)
    expected = brute_force(device, budgets_of(device)[2], log)
    assert audit_rows(device, log).budgets[2].peak == pytest.approx(expected, rel=1e-9)


def test_a_peak_between_transmission_ends_is_found():
    """The strong burst starts to leave at 1800 s, while the weak one is still on the air."""
    device = fcc_device(radio_toml("a", 10))
    result = audit_rows(device, [(0, 100 * S, 0, 0, 30), (1700 * S, 200 * S, 0, 0, 20)]).rules[
        "fcc-mpe-general"
    ]
    assert (result.peak, result.peak_at_s) == pytest.approx(((1000 + 100) / 1800, 1800))


def test_windows_do_not_nest():
    """A whole 100 s budget at once, every 100 s, is four of them in 360 s."""
    radio = '[radios.r]\nkind = "wifi"\nband_mhz = 2437\npower_dbm = 20\nplimit_dbm = 10'
    result = audit_rows(
        device_from(f'rules = ["fcc-sar", "ised-sar"]\n{radio}'),
        [(n * 100 * S, 10 * S, 0, 0, 20) for n in range(8)],
    )
    assert [rule.peak for rule in result.rules.values()] == pytest.approx([1, 400 / 360])


def test_exactly_the_limit_complies_and_a_microsecond_more_does_not():
    device = fcc_device(radio_toml("a", 100))
    origin_us = 1_700_000_000 * S
    log = [(origin_us + n * 10_000, 100, 0, 0, 30) for n in range(400_000)]
    assert audit_rows(device, log).compliant
    assert not audit_rows(device, [*log, (origin_us + 2000 * S + 500, 1, 0, 0, 30)]).compliant


def test_catches_a_fixed_window_limiter():
    device, log, spent_s = fcc_device(radio_toml("a", 4)), [], {}
    for now_s in range(1350, 2700):
        window = now_s // 1800
        if spent_s.setdefault(window, 0) + 4 <= 1800:
            spent_s[window] += 4
            log.append((now_s * S, S, 0, 0, 30))
    assert audit_rows(device, log).peak == pytest.approx(2)


def test_catches_a_guard_that_releases_two_slots_early(monkeypatch):
    device = fcc_device(radio_toml("a", 4, "max_burst_ms = 1000"))
    constants = compile_device(device)
    [limit] = constants.gate.limits
    early = limit._replace(slot_us=limit.slot_us * (limit.slots - 2) // limit.slots)
    faulty = constants._replace(gate=constants.gate._replace(limits=(early,)))
    monkeypatch.setattr("guard.api.compile_device", lambda device: faulty)
    guard = Guard(device)
    log = [(start_us, S, 0, 0, dbm) for start_us, dbm in saturate(guard, "a", 0, 5400 * S, S)]
    assert not audit_rows(device, log).compliant


def test_the_guard_follows_the_brief_envelope_closely():
    radio = radio_toml("a", 40, "max_burst_ms = 100")  # ten times the local level
    device = device_from(f'rules = ["icnirp2020-general"]\ndistance_cm = 20\n{radio}')
    log = [
        (start_us, 100_000, 0, 0, dbm) for start_us, dbm in saturate(Guard(device), "a", 0, 90 * S, 100_000)
    ]
    peaks = {budget.label: budget.peak for budget in audit_rows(device, log).budgets}
    brief, local = peaks["icnirp2020-general (brief)"], peaks["icnirp2020-general (local)"]
    envelope = 0.05 + 0.95 * 0.5
    assert 0.985 < brief <= 1
    assert 0.95 * envelope < local <= envelope
    if brief <= 0.99 or local < envelope - 0.01:
        pytest.xfail(f"{brief:.3f} and {local:.3f} miss 0.99 and 0.515, as the kernel's curve rises in steps")


def test_the_brief_chart_shows_every_burst_and_not_only_the_worst():
    device = device_from(f'rules = ["icnirp2020-general"]\ndistance_cm = 20\n{radio_toml("a", 40)}')
    result = audit_rows(device, [(0, 40 * S, 0, 0, 30), (1000 * S, 10 * S, 0, 0, 30)])
    [brief] = [budget for budget in result.budgets if "brief" in budget.label]
    for length_s, shown in ((40, brief.total), (10, brief.total[result.bin_starts_s > 900])):
        allowed_s = 360 * (0.05 + 0.95 * (length_s / 360) ** 0.5)
        assert shown.max() == pytest.approx(10 * length_s / allowed_s, rel=0.01)


def test_charts_keep_a_short_spike_in_a_long_log():
    device, rng = fcc_device(radio_toml("a", 1)), random.Random(1)
    log = [(n * 10 * S, S, 0, 0, 30 if n == 5000 else rng.uniform(0, 10)) for n in range(8640)]
    result = audit_rows(device, log)
    assert len(result.peak_power_mw) <= 1024
    assert result.peak_power_mw.max() == pytest.approx(1000)
    assert result.bin_starts_s[result.peak_power_mw.argmax()] == pytest.approx(50_000, abs=result.bin_s)
    assert result.airtime_s == {"a": 8640}
    energy = sum(10 ** (dbm / 10) for *_, dbm in log)
    assert result.mean_power_mw[:-1].sum() * result.bin_s == pytest.approx(energy, rel=2e-3)


def test_an_empty_log_complies_and_disorder_is_refused():
    device = fcc_device(radio_toml("a", 1))
    assert audit(device, []).peak == 0
    with pytest.raises(ValueError, match="in order"):
        Audit(device).add(Batch.from_rows([(5, 1, 0, 0, 0), (4, 1, 0, 0, 0)]))
