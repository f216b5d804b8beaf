"""How much of `devkit`'s budget reaches the air on stubs, and how well a meter stub reads that."""

from benchmarks.timing import show
from guard import load_device
from hil.bench import load_bench
from hil.run.session import run_bench


def run():
    device = load_device("devkit")
    plain = run_bench(device, load_bench(device))
    figures = {
        "commanded peak, % of the budget": 100 * plain.audit.peak,
        "  by the stubs' records of their packets": 100 * plain.radiated.peak,
        "longest starvation, s (target 0)": max(count.longest_starved_s for count in plain.counts.values()),
    }
    for sensor in ("nrp", "u2000"):
        result = run_bench(
            device, load_bench(device), meters=dict.fromkeys(device.radios, f"stub://{sensor}")
        )
        assert result.compliant
        error = result.measured.audit.peak / result.radiated.peak - 1
        figures[f"{sensor} stub against those records, % (target 2 or less)"] = 100 * abs(error)
    return figures


if __name__ == "__main__":
    show(run())
