"""`import uplinks` of a million messages beside a tenth of them. The targets are ratios of 1 and 10."""

import gzip
import json
import os
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.timing import show

UPLINKS = 1_000_000

_DEVICES = 4
_MESSAGE = json.dumps(
    {
        "end_device_ids": {"device_id": "node-%(device)d", "dev_eui": "70B3D57ED000000%(device)d"},
        "uplink_message": {
            "f_port": 1,
            "f_cnt": "%(counter)d",
            "frm_payload": "AQIDBAUGBwgJCg==",
            "rx_metadata": [{"gateway_ids": {"gateway_id": "roof"}, "rssi": -97, "snr": 7.5}],
            "settings": {
                "data_rate": {"lora": {"bandwidth": 125_000, "spreading_factor": 7, "coding_rate": "4/5"}},
                "frequency": "868%(channel)d00000",
            },
            "received_at": "%(time)s",
        },
    }
).replace('"%(counter)d"', "%(counter)d")


def _write(path: Path, count: int) -> None:
    """The hard order: one device after another, each with its newest message first."""
    with gzip.open(path, "wt", compresslevel=1) as stream:
        for device in range(_DEVICES):
            for counter in reversed(range(count // _DEVICES)):
                time = datetime.fromtimestamp(1_700_000_000 + 60 * counter + device, UTC).isoformat()
                fields = {"device": device, "counter": counter, "channel": 1 + counter % 3 * 2, "time": time}
                stream.write(_MESSAGE % fields + "\n")


def _import(folder: Path, count: int) -> tuple[float, float]:
    """Processor seconds and peak memory, in a process of its own. All devices are kept."""
    _write(folder / "up.jsonl.gz", count)
    command = [sys.executable, "-m", "txguard", "import", "uplinks", folder / "up.jsonl.gz", "--json"]
    command += ["--out", folder / "up.csv", *(f"--transmitter=node-{n}" for n in range(_DEVICES))]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        found = json.load(child.stdout)
        usage = os.wait4(child.pid, 0)[2]
    if found["uplinks"] != count:
        raise RuntimeError(f"the benchmark's log was misread: {found}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def run() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        (start_s, _), (tenth_s, tenth_rss), (whole_s, whole_rss) = (
            _import(Path(folder), count) for count in (_DEVICES, UPLINKS // 10, UPLINKS)
        )
    return {
        "uplinks imported (per s)": UPLINKS / whole_s,
        "time for a million over that for a tenth, without start-up": (whole_s - start_s)
        / (tenth_s - start_s),
        "peak memory for a million over that for a tenth": whole_rss / tenth_rss,
    }


if __name__ == "__main__":
    show(run())
