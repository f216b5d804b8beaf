"""The memory that `validate` takes for a meter log, and for one of ten times the samples."""

import tempfile
from pathlib import Path

import numpy as np

import txguard
from benchmarks.simulation import peak_mib
from benchmarks.timing import show


def write_log(path, expected, step_us, more_s):
    """The expected powers with noise on every sample, and then `more_s` of silence."""
    time_s = np.arange(0, expected["time_s"][-1] + more_s, step_us / 1e6)
    steps_dbm = np.append(np.nan_to_num(expected["wifi_expected_dbm"], nan=-60), -60)
    power_dbm = steps_dbm[np.searchsorted(expected["time_s"], time_s, side="right")]
    power_dbm += np.random.default_rng(1).normal(0, 0.1, len(time_s))
    rows = np.column_stack([time_s, power_dbm])
    np.savetxt(path, rows, "%.4f", ",", header="time_s,power_dbm", comments="")


def run():
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "meter.csv")
        txguard.validate("wearable", out=folder, case="drop")
        expected = np.genfromtxt(Path(folder, "drop", "expected.csv"), delimiter=",", names=True)
        peaks_mib = []
        for step_us, more_s in ((1000, 0), (100, 0), (1000, 9 * expected["time_s"][-1])):
            write_log(log, expected, step_us, more_s)
            peaks_mib.append(
                peak_mib("validate", "wearable", "--out", folder, "--case", "drop", "--meter", log)
            )
    return {
        "validate with 160,000 samples, peak MiB": peaks_mib[0],
        "  ten times as dense, over that (target about 1)": peaks_mib[1] / peaks_mib[0],
        "  ten times as long, over that (target about 1)": peaks_mib[2] / peaks_mib[0],
    }


if __name__ == "__main__":
    show(run())
