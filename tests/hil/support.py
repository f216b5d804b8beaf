"""Small devices, stubs in other processes, and an audit that shares nothing with the product's."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from guard import load_device
from hil.bench import load_bench
from hil.run.session import run_bench

# Each radio alone is at twice its limit: Plimit is 3 dB under its power.
RADIOS = {
    "wifi": {"band_mhz": [2412, 2462], "power_dbm": 21, "plimit_dbm": 18},
    "bt": {"band_mhz": [2402, 2480], "power_dbm": 8, "plimit_dbm": 5},
    "srd": {"band_mhz": [868, 868.6], "power_dbm": 14, "plimit_dbm": 11},
}
BOARDS = [
    ("wifi", "esp-cert-test"),
    ("bt", "esp-cert-test"),
    ("bt", "dtm"),
    ("bt", "hci"),
    ("wifi", "nrf70"),
    ("srd", "rn2483"),
]


def device_file(folder, window_s=4, top="", **changes):
    lines = ['rules = ["fcc-sar"]', f"window_s = {window_s}", top]
    for name, keys in RADIOS.items():
        lines.append(f'[radios.{name}]\nkind = "{name}"')
        lines += [f"{key} = {value}" for key, value in (keys | changes.get(name, {})).items()]
    path = folder / "device.toml"
    path.write_text("\n".join(lines))
    return path


def port(radio, driver, url):
    return f"{radio}={driver}{',chip=esp32c6' * (driver == 'esp-cert-test')}@{url}"


def run(path, *ports, duration_s=12, **options):
    device = load_device(path)
    return run_bench(device, load_bench(device, None, ports), duration_us=round(duration_s * 1e6), **options)


def entries(transcript):
    return [json.loads(line) for line in transcript.read_text().splitlines()[1:]]


def sent(transcript, board):
    return [entry["sent"][board] for entry in entries(transcript) if board in entry.get("sent", {})]


def peak_of_record(path, radio, window_s):
    """The highest rolling mean power of a stub's record over Plimit, from a grid of 20 us."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 3, 4), ndmin=2)
    power_mw = np.zeros(round((rows[-1, 0] + rows[-1, 2] + window_s) / 20e-6) + 2)
    for start_s, dbm, duration_s in rows:
        power_mw[round(start_s / 20e-6) :][: round(duration_s / 20e-6)] += 10 ** (dbm / 10)
    size = round(window_s / 20e-6)
    energy = np.concatenate([[0], np.cumsum(power_mw)])
    return (energy[size:] - energy[:-size]).max() / size / 10 ** (RADIOS[radio]["plimit_dbm"] / 10)


def command(*arguments):
    arguments = [sys.executable, "-m", "txguard", *map(str, arguments)]
    return subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@contextmanager
def stub_process(driver, *options):
    """Yields the process, with its terminal as `path`. After the block, `last_words` is what it printed."""
    with command("stub", driver, *options) as process:
        try:
            process.path = process.stdout.readline().strip()
            assert process.path.startswith("/dev/"), process.stderr.read()
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
            process.last_words = process.communicate(timeout=30)[1]
