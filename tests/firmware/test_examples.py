"""The examples, built from an export as their README says, and judged by the audit."""

import csv
import re
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from tests.compiling import SANITIZER_ENV, gcc, guard_object
from tests.support import S


@pytest.fixture
def run(cli):
    def run(name):
        """Start, end and power of each transmission, the audited peak, and the counts on standard error."""
        assert cli("export", "gateway", "--format", "c", "--out", "first").status == 0
        device = f"first/examples/{name}.toml"
        assert cli("export", device, "--format", "c", "--out", "out").status == 0
        gcc(
            "out",
            guard_object("out"),
            "txguard_flash.c",
            "txguard_device.c",
            f"examples/{name}.c",
            "-o",
            name,
        )
        done = subprocess.run([f"out/{name}"], capture_output=True, text=True, env=SANITIZER_ENV, timeout=60)
        assert done.returncode == 0, done.stderr
        Path("sent.csv").write_text(done.stdout)
        audited = cli("audit", device, "sent.csv", "--json")
        assert audited.status == 0
        sent = [
            (int(row["time_us"]), int(row["time_us"]) + int(row["duration_us"]), float(row["power_dbm"]))
            for row in csv.DictReader(done.stdout.splitlines())
        ]
        peak = max(rule["peak"] for rule in audited.json["rules"].values())
        return sent, peak, {word: int(count) for count, word in re.findall(r"(\d+) (\w+)", done.stderr)}

    return run


def longest_gap_us(sent):
    return max(later[0] - earlier[1] for earlier, later in pairwise(sent))


def test_the_packet_radio_gets_back_the_tries_that_it_did_not_need(run):
    sent, peak, _ = run("packet_radio")
    assert 0.95 < peak <= 1  # without settling, a sixth of that
    assert {20, 5} <= {power_dbm for *_, power_dbm in sent} <= {20, 17, 14, 11, 8, 5}
    assert longest_gap_us(sent) == 500  # the wait for an acknowledgement


def test_the_wifi_chip_is_capped_but_never_muted(run):
    sent, peak, _ = run("wifi_period")
    assert 0.9 < peak <= 1
    assert [start_us for start_us, *_ in sent] == list(range(0, 900 * S, S // 10))
    powers_dbm = [power_dbm for *_, power_dbm in sent]
    assert min(powers_dbm) >= 10
    assert max(powers_dbm) == 20
    assert sum(abs(later - earlier) > 3 for earlier, later in pairwise(powers_dbm)) <= 2 * 15  # in 15 minutes


def test_the_lora_node_sleeps_and_spares_its_flash(run):
    sent, peak, counts = run("lora_sleep")
    assert 0.9 < peak <= 1
    assert len(sent) > 7 * 22 * 4
    assert counts["wakes"] < 7 * 24 * 60  # where a tick each second would be 3,600 an hour
    assert counts["erases"] <= 7 * 102 / 19 + 1  # 19 records fit a page


def test_the_lorawan_node_loses_no_uplink_in_its_hook_and_writes_no_flash_there(run):
    sent, peak, counts = run("lorawan")
    assert 0.9 < peak <= 1
    assert len(sent) > 0.85 * 24 * 2 * 36 / 1.483  # of what two sub-bands allow in a day
    assert counts["frames"] > len(sent)  # the hook refused some of the stack's own
    assert (counts["refused"], counts["writes"]) == (0, 0)
