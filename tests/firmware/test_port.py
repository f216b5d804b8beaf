"""The C against Python: every field of every answer, and every stored byte."""

import io
import re
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guard import FileStore, Guard, load_device
from guard.export.c.device_source import DeviceSource
from guard.files.bundled import bundled_names
from hil.conform.calls import CAUSES, FINDINGS, VERDICTS, Recorder
from hil.conform.exercise import exercise
from hil.conform.vectors import write_vectors
from tests.strategies import devices
from tests.support import FULL, S, device_from, fcc_device, radio_toml, saturate

REQUESTS = 20_000 if FULL else 400  # and as many other calls again
TOP, NONE, NEVER = 32767, -32768, 2**62

# States, back-off rows, an exclusion, reserves, three SAR windows, airtime and a power cap
EVERYTHING = """
rules = ["fcc-sar", "etsi-srd"]
exclusive = [["wifi", "srd"]]
slots_per_window = 64
[radios.wifi]
kind = "wifi"
power_dbm = 20.123
plimit_dbm = 10
max_burst_ms = 500
backoff = [{ used = 0.3, db = 1 }, { used = 0.6, db = 4 }, { used = 0.9, db = 8 }]
modes = { w100 = { band_mhz = 2437 }, w60 = { band_mhz = 5500 }, w30 = { band_mhz = 6135 } }
[radios.srd]
kind = "srd"
band_mhz = [868.0, 868.6]
power_dbm = 19
plimit_dbm = 22
reserve = 0.05
[states.on-body]
plimit_dbm = { wifi = 7 }
"""


def vectors(source, requests, seed=0):
    text = io.StringIO()
    write_vectors(source, text, requests, seed)
    return text.getvalue()


def results(host, source, *calls):
    """What the C answers to the last call."""
    lines = host.replay(source, "".join(f"{call} =\n" for call in calls))
    return lines[-1].partition("=")[2].split()


@pytest.mark.parametrize("name", bundled_names("devices"))
def test_c_agrees_on_every_bundled_device(host, name):
    source = DeviceSource(load_device(name))
    host.agrees(source, vectors(source, REQUESTS))


@settings(max_examples=settings.default.max_examples // (2 if FULL else 10))
@given(devices(), st.integers(0, 2**32))
def test_c_agrees_on_generated_devices(host, device, seed):
    source = DeviceSource(device)
    host.agrees(source, vectors(source, 300 if FULL else 150, seed))


EXTREMES = {
    "everything": lambda: device_from(EVERYTHING),
    "no budget": lambda: device_from('rules = ["etsi-srd"]\n' + radio_toml("wifi", 1)),
    "a day's window": lambda: fcc_device(
        radio_toml("a", 9000, "max_burst_ms = 600000"),
        radio_toml("b", 0.1, "reserve = 0.3"),
        top="window_s = 86400\nclock_ppm = 200000\nstore_writes = 16",
    ),
    "a tiny window": lambda: fcc_device(radio_toml("a", 3, "min_power_dbm = -70"), top="window_s = 0.01"),
    "32 radios": lambda: fcc_device(
        *(radio_toml(f"r{n}", 5, "reserve = 0.01") for n in range(32)), top='exclusive = [["r0", "r31"]]'
    ),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_c_agrees_at_the_extremes(host, name):
    source = DeviceSource(EXTREMES[name]())
    host.agrees(source, vectors(source, 2000 if name == "everything" else 300))


def test_c_agrees_where_a_cost_equals_what_is_left(host, monkeypatch):
    """Real prices are so fine that a tie never comes up. These make a request cost a few units."""
    monkeypatch.setattr("guard.compile.plans._PRICE_BITS", 3)
    radios = (
        radio_toml("a", 0.6, "max_burst_ms = 0.004"),
        radio_toml("b", 3, "max_burst_ms = 0.06\nreserve = 0.001\nmin_power_dbm = 29"),
    )
    source = DeviceSource(fcc_device(*radios, top="window_s = 0.01\nstore_writes = 60000"))
    host.agrees(source, vectors(source, 1500))


def test_the_seeded_calls_reach_every_outcome():
    calls = []
    exercise(Recorder(device_from(EVERYTHING), calls.append), 5000)
    requests = [call.results for call in calls if call.name == "request"]
    assert len(requests) == 5000
    assert {(VERDICTS[verdict], CAUSES[cause]) for verdict, _, _, cause, _ in requests} >= {
        ("grant", "as asked"),
        *(("backoff", cause) for cause in ("budget", "table", "cap")),
        *(("defer", cause) for cause in ("budget", "busy", "table", "clock", "store")),
        *(("reject", cause) for cause in ("duration", "power")),
    }
    assert {call.results[0] for call in calls if call.name == "boot"} == set(range(len(FINDINGS)))


@pytest.mark.parametrize("name", bundled_names("devices"))
def test_the_seeded_calls_bring_even_a_weak_device_to_its_limit(name):
    calls = []
    exercise(Recorder(load_device(name), calls.append), 1000)
    causes = Counter(CAUSES[call.results[3]] for call in calls if call.name in ("request", "decide"))
    assert causes["budget"] > 20


HEAVY = fcc_device(radio_toml("wifi", 40, "max_burst_ms = 500"))
SOURCE = DeviceSource(HEAVY)


def test_c_opens_a_file_that_python_stored(host, tmp_path):
    store = FileStore(tmp_path / "history")
    saturate(Guard(HEAVY, store), "wifi", 0, 60 * S, 500_000)
    banks = [f"write {bank} {store.read(bank).hex()}" for bank in (0, 1)]
    assert results(host, SOURCE, *banks, "boot 1 0") == [str(FINDINGS.index("resumed"))]
    verdict, _, retry_at_us, *_ = results(host, SOURCE, *banks, "boot 1 0", f"request 0 0 500000 {TOP} 3000")
    assert VERDICTS[int(verdict)] == "defer"
    assert int(retry_at_us) == Guard(HEAVY, store).request(0, "wifi", 500_000, min_power_dbm=30).retry_at_us


def test_python_opens_what_c_stored(host, tmp_path):
    # 45 s at 40 times the limit is all of 30 minutes' budget.
    calls = ["boot 1 0", *(f"request {n * 500_000} 0 500000 {TOP} 3000" for n in range(90))]
    store = FileStore(tmp_path / "history")
    for bank in (0, 1):
        store.write(bank, bytes.fromhex(*results(host, SOURCE, *calls, f"read {bank}")))
    guard = Guard(HEAVY, store)
    assert guard.store_warning is None
    assert 1750 * S < guard.request(0, "wifi", 500_000, min_power_dbm=30).retry_at_us < 1850 * S


def test_released_vectors_still_replay_and_their_records_open(host):
    """The answers are those of their own release. The calls, and what they stored, are still understood."""
    stored = Path(__file__).parents[1] / "released" / "e730fb0" / "stored"
    source = DeviceSource(load_device(stored.parents[1] / "given" / "tiny.toml"))
    then = (stored / "kept.vectors").read_text().splitlines()
    for released, today in zip(then, host.replay(source, "\n".join(then) + "\n"), strict=True):
        assert released.partition("=")[0] == today.partition("=")[0]
        assert released.startswith("read") or len(released.split()) == len(today.split())
    written = {line.split()[1]: line.split()[-1] for line in then if re.fullmatch(r"read \d = \w+", line)}
    banks = [f"write {bank} {written[bank]}" for bank in "01"]
    assert results(host, source, *banks, "boot 1 0") == [str(FINDINGS.index("resumed"))]

    def legend(lines):
        return [line for line in lines if line.startswith("#   ")]

    assert legend(vectors(source, 1).splitlines()) == legend(then)


def test_a_store_that_stops_reading_never_gives_budget_back(host):
    calls = ["boot 1 0", *(f"request {n * 500_000} 0 500000 {TOP} 3000" for n in range(90))]
    for extra in ([], ["flush 45000000"]):  # so that each bank is the newest once
        found = set()
        for reads in range(16):
            boot = [*calls, *extra, f"unreliable {reads}", "boot 1 0"]
            found.add(FINDINGS[int(*results(host, SOURCE, *boot))])
            assert results(host, SOURCE, *boot, f"request 0 0 500000 {TOP} 3000")[0] == "2"
        assert found == {"damaged", "one bank lost", "resumed"}


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (f"request 0 1 100 {TOP} {NONE}", [VERDICTS.index("reject"), NONE, 0, CAUSES.index("mode"), 0]),
        (f"request 0 0 -22 {TOP} {NONE}", [VERDICTS.index("reject"), NONE, 0, CAUSES.index("duration"), 0]),
        ("limit 0 -1 100", [NONE]),
        (f"reserve 0 1 100 {TOP} 0", [NEVER]),
        ("state 0 1", [0]),
        (
            f"request {2**63 - 1} 0 100 {TOP} {NONE}",
            [VERDICTS.index("defer"), NONE, 0, CAUSES.index("clock"), 0],
        ),
        (
            f"request {-(2**63)} 0 100 {TOP} {NONE}",
            [VERDICTS.index("defer"), NONE, 0, CAUSES.index("clock"), 0],
        ),
    ],
)
def test_what_only_c_can_be_asked_is_refused(host, call, expected):
    assert results(host, SOURCE, "boot 1 -5", "tick 0", call) == [str(number) for number in expected]


def test_widening_crosses_wraps_and_reads_a_long_gap_as_a_step_back(host):
    cases = [
        (0, 5, 5),
        (2**32 - 3, 4, 2**32 + 4),
        (7 * 2**32 + 2, 2**32 - 1, 7 * 2**32 - 1),
        (-10, 10, 10),
        (0, 2**31 - 1, 2**31 - 1),
        (0, 2**31, -(2**31)),
    ]
    host.agrees(SOURCE, "".join(f"widen {last} {tick} = {now}\n" for last, tick, now in cases))
