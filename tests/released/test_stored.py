"""What users stored with a release opens whole. Mend the code, never the files.

`gateway.toml` is the device as it was released, and `gateway` is whatever is bundled today.
"""

import shutil
from pathlib import Path

import pytest

from guard import load_device
from guard.budgets import budgets_of
from tests.released import probes
from tests.released.probes import RELEASES, STATES, SWEEP, each, recorded


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture(autouse=True)
def contents(cli, release):
    probes.lay_out(".", release)
    return recorded(release, "contents")


@pytest.mark.parametrize(("release", "name"), each("contents", "devices"))
def test_device_files(contents, name):
    today = "; ".join(f"{path}={value}" for path, value in probes.leaves(load_device(name)))
    assert set(contents["devices"][name].split("; ")) <= set(today.split("; "))


@pytest.mark.parametrize(("release", "command"), each("contents", "readings"))
def test_logs_scenarios_benches_and_transcripts(cli, contents, command):
    status, found = probes.run_json(cli, command)
    released, today = contents["readings"][command], dict(probes.leaves(found))
    assert status == ("--samples" in command)  # that meter log is shorter than a window, and proves nothing
    assert {path: today.get(path) for path in released} == pytest.approx(released)


@pytest.mark.parametrize("name", STATES)
def test_guard_state(contents, name):
    left_s = probes.left_s(f"{name}.toml", STATES[name], f"{name}.state")
    # Never more than was left then. A new format may round it down, by half a per cent of a whole budget.
    released_s, device = contents["left_s"][name], load_device(f"{name}.toml")
    index = device.modes.index(device.radios[STATES[name]].first_mode)
    terms = (budget.terms[0, index] for budget in budgets_of(device))
    whole_s = min(term.window_s / term.ratio for term in terms)
    assert min(0.98 * released_s, released_s - 0.005 * whole_s) <= left_s <= 1.02 * released_s


@pytest.mark.parametrize("name", STATES)
def test_guard_state_of_a_bundled_name(contents, name):
    # Today's device may set more aside. What was spent still counts, and the rest is not forfeited.
    left_s = probes.left_s(name, STATES[name], f"{name}.state")
    assert 0 < left_s <= 1.02 * contents["left_s"][name]
    assert left_s < probes.left_s(name, STATES[name])


@pytest.mark.parametrize("device", ["gateway.toml", "gateway"])
def test_a_sweep_journal(cli, contents, device):
    status, found = probes.run_json(cli, SWEEP.format(device, "sweep", "10,20"))
    assert (status, found["resumed"]) == (0, 2)
    for run, released in zip(found["runs"], contents["sweep"], strict=True):
        assert {key: run[key] for key in released} == released


@pytest.mark.parametrize("device", ["devkit.toml", "devkit"])
def test_a_benchs_history(cli, device):
    run = "hil", device, "--duration", "1s", "--store", "left-on.store", "--json", "--port"
    refused = cli(*run, "srd=rn2483@stub://rn2483")
    assert refused.status == 3
    assert refused.json["may_be_on"] == ["bt"]
    # A note that cannot be read would count every radio as left on, and refuse this run too.
    stopped = cli(*run, "bt=dtm@stub://dtm")
    assert stopped.status == 0, stopped.err
    assert not [warning for warning in stopped.json["warnings"] if "store" in warning]


def test_a_benchs_history_is_found_in_the_state_folder(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    Path("txguard").mkdir()
    for suffix in ("store", "store.json"):
        shutil.copy(f"left-on.{suffix}", f"txguard/devkit-e92c9062.{suffix}")
    refused = cli("hil", "devkit", "--duration", "1s", "--port", "srd=rn2483@loop://", "--json")
    assert refused.status == 3
    assert refused.json["may_be_on"] == ["bt"]
