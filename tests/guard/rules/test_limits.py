"""Every break point and range end, on both sides. Expected limits are worked out from the rules' tables."""

import math
from dataclasses import replace
from pathlib import Path

import pytest

from guard import Guard, InputError, MemoryStore, load_device
from guard.budgets import budgets_of, warnings_of
from guard.rules import RULES
from tests.support import S, audit_rows, device_from, saturate

HAIR = 1e-9


def device_at(rule, band_mhz, distance_cm=100, keys="power_dbm = 20\ngain_dbi = 2.15\nplimit_dbm = 14"):
    radio = f'[radios.r]\nkind = "srd"\nband_mhz = {band_mhz!r}\n{keys}'
    return device_from(f'rules = ["{rule}"]\ndistance_cm = {distance_cm!r}\n{radio}')


def terms(*arguments, **keywords):
    return {b.name: b.terms[0, 0] for b in budgets_of(device_at(*arguments, **keywords))}


def scaled(points, factor):
    return [(f, *(side and side * factor for side in sides)) for f, *sides in points]


# MHz, the limit just below, the limit just above. None is outside the rule. In mW/cm² or mW.
ICNIRP_1998 = [(10, None, 0.2), (400, 0.2, 0.2), (2000, 1, 1), (10_000, 1, None)]
WHOLE_BODY = [(30, None, 0.2), (400, 0.2, 0.2), (2000, 1, 1), (300_000, 1, None)]
LOCAL = [(30, None, 1), (400, 1, 1.00276), (2000, 4.00234, 4), (6000, 4, 4.00525), (300_000, 2.00406, None)]
POINTS = {
    ("fcc-mpe-general", ""): [
        (0.3, None, 100),
        (1.34, 100, 100.245),
        (3, 20, 20),
        (30, 0.2, 0.2),
        (300, 0.2, 0.2),
        (1500, 1, 1),
        (100_000, 1, None),
    ],
    ("fcc-mpe-occupational", ""): [
        (0.3, None, 100),
        (1.34, 100, 100),
        (3, 100, 100),
        (30, 1, 1),
        (300, 1, 1),
        (1500, 5, 5),
        (100_000, 5, None),
    ],
    ("ised-mpe-general", ""): [
        (10, None, 0.2),
        (20, 0.2, 0.199994),
        (48, 0.129096, 0.1291),
        (300, 0.1291, 0.129122),
        (6000, 1.00029, 1),
        (15_000, 1, None),
    ],
    ("ised-mpe-occupational", ""): [
        (10, None, 1),
        (20, 1, 0.99997),
        (48, 0.645478, 0.6455),
        (100, 0.6455, 0.6455),
        (6000, 5.00002, 5),
        (15_000, 5, None),
    ],
    ("icnirp1998-general", ""): ICNIRP_1998,
    ("icnirp1998-occupational", ""): scaled(ICNIRP_1998, 5),
    ("icnirp2020-general", "whole body"): WHOLE_BODY,
    ("icnirp2020-general", "local"): LOCAL,
    ("icnirp2020-occupational", "whole body"): scaled(WHOLE_BODY, 5),
    ("icnirp2020-occupational", "local"): scaled(LOCAL, 5),
    ("ised-exemption", ""): [
        (0.003, None, 1000),
        (20, 1000, 1003.99),
        (48, 648.076, 600),
        (300, 600, 645.856),
        (6000, 5003.34, 5000),
        (300_000, 5000, None),
    ],
    # Route (C) at 200 m, which is beyond λ/2π throughout: W at 1 m × 200² × 1000
    ("fcc-exemption", ""): scaled(
        [
            (1.34, 1920, 1921.36),
            (30, 3.83333, 3.83),
            (300, 3.83, 3.84),
            (1500, 19.2, 19.2),
            (100_000, 19.2, None),
        ],
        4e7,
    ),
    ("en62479", ""): [(10, None, 20), (300_000, 20, None)],
    # At 20,000 cm: the power allowed at 50 mm, and then 199,950 mm at f/150 or 10 mW each
    ("fcc-sar-exclusion", ""): [(100, None, 133_774), (1500, 1_999_622, 1_999_622), (6000, 1_999_561, None)],
    ("fcc-sar-exclusion-limb", ""): [
        (100, None, 134_486),
        (1500, 1_999_806, 1_999_806),
        (6000, 1_999_653, None),
    ],
    ("fcc-sar", ""): [(0.1, None, 25.1189), (7125, 25.1189, None)],
    ("ised-sar", ""): [(0.1, None, 25.1189), (7125, 25.1189, None)],
}


@pytest.mark.parametrize(
    ("rule", "budget", "f", "below", "above"),
    [(*key, *point) for key, points in POINTS.items() for point in points],
)
def test_both_sides_of_each_point(rule, budget, f, below, above):
    for f_mhz, expected in (
        (f * (1 - HAIR), below),
        (f * (1 + HAIR), above),
        (f, min(filter(None, (below, above)))),
    ):
        if expected is None:
            with pytest.raises(InputError, match=f"radios.r: band_mhz .* is outside {rule}"):
                terms(rule, f_mhz, 20_000)
        else:
            assert terms(rule, f_mhz, 20_000)[budget].limit == pytest.approx(expected, rel=1e-5)


def test_the_points_cover_every_rule():
    assert {rule for rule, _ in POINTS} | {"etsi-srd"} == set(RULES)


@pytest.mark.parametrize(
    ("rule", "band_mhz", "limit", "at_mhz"),
    [
        ("fcc-mpe-general", [902, 928], 902 / 1500, 902),
        ("fcc-mpe-general", [10, 20], 0.45, 20),
        ("fcc-mpe-general", [10, 900], 0.2, 30),
        ("ised-exemption", [40, 400], 600, 48),
    ],
)
def test_a_band_takes_its_lowest_limit(rule, band_mhz, limit, at_mhz):
    [term] = terms(rule, band_mhz).values()
    assert (term.limit, term.frequency_mhz) == pytest.approx((limit, at_mhz))


@pytest.mark.parametrize(
    ("rule", "f", "windows_s"),
    [
        ("fcc-mpe-general", 2437, [1800]),
        ("fcc-mpe-occupational", 2437, [360]),
        ("fcc-exemption", 2437, [1800]),
        ("ised-mpe-general", 2437, [360]),
        ("ised-mpe-occupational", 2437, [360]),
        ("ised-exemption", 2437, [360]),
        ("icnirp1998-general", 2437, [360]),
        ("icnirp2020-general", 400, [1800, 360]),
        ("icnirp2020-general", 400.001, [1800, 360, 360]),
        ("ised-sar", 6135, [360]),
        ("fcc-sar", 2999.999, [100]),
        ("fcc-sar", 3000, [60]),
        ("fcc-sar", 5924.999, [60]),
        ("fcc-sar", [5850, 5925], [60]),
        ("fcc-sar", 5925, [30]),
        ("etsi-srd", 868.3, [3600]),
    ],
)
def test_windows(rule, f, windows_s):
    assert [term.window_s for term in terms(rule, f).values()] == windows_s


@pytest.mark.parametrize(
    ("f", "distance_cm", "route", "limit_mw"),
    [
        (2450, 0.5, "B", 2.744),
        (2450, 0.5 - HAIR, "A", 1),
        (2450, 20 - HAIR, "B", 3060),
        (2450, 20 + HAIR, "B", 3060),
        (2450, 39, "B", 3060),
        (2450, 40, "C", 3072),  # (B) applies too, but is the stricter
        (300, 40, "C", 612.8),
        (300, 20, "B", 612),
        (300 - HAIR, 20, "C", 153.2),
        (1500 - HAIR, 20, "B", 3060),
        (1500 + HAIR, 20, "B", 3060),
        (900, 20, "B", 1836),
        (6000, 20, "B", 3060),
        (6000 + HAIR, 20, "C", 768),
        (7000, 0.682, "C", 0.8930),  # λ/2π is 0.6816 cm
        (7000, 0.681, "A", 1),
        (0.3, 20_000, "C", 1920 * 4e7),
        (0.3 - HAIR, 20_000, "A", 1),
        (0.1, 20_000, "A", 1),
    ],
)
def test_fcc_exemption_routes(f, distance_cm, route, limit_mw):
    [term] = terms("fcc-exemption", f, distance_cm).values()
    assert (term.route, term.limit) == (route, pytest.approx(limit_mw, rel=1e-3))


def test_fcc_exemption_ends_below_100_khz():
    with pytest.raises(InputError, match="outside fcc-exemption"):
        terms("fcc-exemption", 0.1 - HAIR)


def test_route_b_takes_conducted_power_where_it_exceeds_erp():
    [term] = terms("fcc-exemption", 2450, 10, "power_dbm = 20\ngain_dbi = 0").values()
    assert (term.route, term.value) == ("B", pytest.approx(100))


@pytest.mark.parametrize(("power_mw", "radios", "exempt"), [(1, 1, True), (0.49, 2, True), (0.5, 2, False)])
def test_route_a_is_for_the_whole_device(power_mw, radios, exempt):
    keys = f'kind = "bt"\nband_mhz = 2450\npower_dbm = {10 * math.log10(power_mw)!r}\ngain_dbi = 0\n'
    device = device_from(
        'rules = ["fcc-exemption"]\ndistance_cm = 0.1\n'
        + "".join(f"[radios.r{n}]\n{keys}" for n in range(radios))
    )
    log = [(0, 1800 * S, n, 0, device.modes[n].power_dbm) for n in range(radios)]
    assert audit_rows(device, log).compliant == exempt
    assert "only route (A)" in warnings_of(device)[0]


def test_the_canadian_exemption_starts_at_20_cm():
    assert terms("ised-exemption", 2412, 20)[""].limit == pytest.approx(2684, abs=0.5)
    with pytest.raises(InputError, match="from 20 cm outward"):
        terms("ised-exemption", 2412, 20 - HAIR)


def test_airtime_ignores_power_and_reserves_and_the_erp_cap_lowers():
    device = device_at("etsi-srd", 868.3, keys="power_dbm = 20\ngain_dbi = 2.15\nreserve = 0.5")
    sent = saturate(Guard(device), "r", 0, 3600 * S, 100_000)
    assert len(sent) in (359, 360)  # 1% of an hour
    assert {dbm for _, dbm in sent} == {13.75}  # 25 mW is 13.98 dBm
    assert len(saturate(Guard(device), "r", 0, 3600 * S, 100_000, power_dbm=0)) == len(sent)
    assert audit_rows(device, [(0, S, 0, 0, 13.75)]).peak == pytest.approx(1 / 36)
    assert audit_rows(device, [(0, S, 0, 0, 20)]).peak == pytest.approx(4)


def test_sar_needs_a_plimit_and_one_window():
    with pytest.raises(InputError, match="needs plimit_dbm"):
        terms("fcc-sar", 2437, keys="power_dbm = 20")
    with pytest.raises(InputError, match="crosses 5925 MHz"):
        terms("fcc-sar", [5150, 7125])


def test_antenna_groups_split_sar_but_not_fields():
    keys = 'kind = "wifi"\nband_mhz = 2437\npower_dbm = 20\nplimit_dbm = 20\n'
    device = device_from(
        f'rules = ["fcc-sar", "fcc-mpe-general"]\ndistance_cm = 20\n[radios.a]\n{keys}antenna_group = "top"\n'
        f'[radios.b]\n{keys}antenna_group = "bottom"\n[radios.loose]\n{keys}'
    )
    payers = {b.label: sorted(mode for _, mode in b.terms) for b in budgets_of(device)}
    assert payers == {"fcc-sar (top)": [0, 2], "fcc-sar (bottom)": [1, 2], "fcc-mpe-general": [0, 1, 2]}


@pytest.mark.parametrize(
    ("f", "distance_cm", "warned"),
    [
        (6000, 19.9, ["portable"]),
        (6001, 19.9, ["portable"]),
        (2450, 20, []),
        (100, 47, ["near field"]),
        (100, 48, []),
    ],
)
def test_warnings(f, distance_cm, warned):
    warnings = warnings_of(device_at("fcc-mpe-general", f, distance_cm))
    assert len(warnings) == len(warned)
    assert all(part in warning for part, warning in zip(warned, warnings, strict=True))


def test_a_new_rule_needs_no_change_to_the_core(monkeypatch):
    monkeypatch.setitem(RULES, "tenth", replace(RULES["fcc-mpe-occupational"], name="tenth", scale=1e-4))
    device = device_at("tenth", 2450)
    log = [(start_us, S, 0, 0, dbm) for start_us, dbm in saturate(Guard(device), "r", 0, 720 * S, S)]
    assert 0.99 < audit_rows(device, log).peak <= 1


def test_a_store_from_before_the_pulse_limit_and_the_brief_sum_still_opens():
    fixtures, store = Path(__file__).parent.parent / "fixtures", MemoryStore()
    stored = (fixtures / "mixed.state").read_bytes()
    store.write(0, stored[: len(stored) // 2])
    store.write(1, stored[len(stored) // 2 :])
    guard = Guard(load_device(fixtures / "mixed.toml"), store)
    assert guard.store_warning is None
    assert guard.power_limit(0, "lora", 27 * S) is None  # 10 s of its 36 are spent
    assert guard.power_limit(0, "lora", 25 * S) == 13
