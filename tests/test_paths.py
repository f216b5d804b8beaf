"""Wherever a public function takes a path, a string or any PathLike does as well."""

import pytest

from guard import FileStore, InputError, load_device
from hil.bench import load_bench
from hil.run.session import replay, run_bench
from sim.loading import load_traffic
from sim.logs.capture.container import is_capture
from sim.logs.capture.reader import read_capture
from sim.logs.samples import read_samples
from sim.logs.transmissions import read_transmissions
from sim.scenario import load_scenario
from tests.sim.logs.capture.build import data, pcap, radiotap


class Bare:
    """A PathLike and no more: `str()` of it is not the path."""

    def __init__(self, path):
        self._path = str(path)

    def __fspath__(self):
        return self._path


pytestmark = pytest.mark.parametrize("kind", [str, Bare])


def test_a_capture(tmp_path, kind):
    path = tmp_path / "x.pcap"
    path.write_bytes(pcap([(0, radiotap() + data())]))
    assert is_capture(kind(path))
    assert read_capture(kind(path)) == read_capture(path)
    with pytest.raises(InputError, match=r"missing\.pcap"):
        read_capture(kind(tmp_path / "missing.pcap"))


def test_devices_and_scenarios(kind):
    device = load_device(kind("gateway"))
    assert load_scenario(kind("bursty"), device).name == load_traffic(kind("bursty"), device).name == "bursty"
    for load in (load_device, lambda name: load_scenario(name, device)):
        with pytest.raises(InputError, match=r"^missing\.toml: no such file"):
            load(kind("missing.toml"))


def test_a_meter_log(tmp_path, kind):
    path = tmp_path / "meter.csv"
    path.write_text("time_s,power_dbm\n0,10\n1,10\n2,10\n")
    assert repr(list(read_samples(kind(path)))) == repr(list(read_samples(path)))


def test_the_files_of_a_bench_run(tmp_path, kind):
    device = load_device("devkit")
    store, log, transcript = (kind(tmp_path / name) for name in ("store", "log.csv", "run.jsonl"))
    bench = load_bench(device)
    result = run_bench(device, bench, kind("saturated"), 10**6, store=store, log=log, transcript=transcript)
    assert result.error is None
    assert list(read_transmissions(log, device))
    assert replay(device, transcript).error is None


def test_a_store(tmp_path, kind):
    assert FileStore(kind(tmp_path / "store")).path == tmp_path / "store"
