"""Draws the manual's pictures from real runs: `python docs/exposure.py [NAME ...]`."""

import sys
from pathlib import Path

from PIL import Image

import txguard
from guard import Device, load_device
from guard.audit import AuditResult
from guard.units import US_PER_S
from hil.bench import load_bench
from hil.run.session import run_bench
from sim.loading import load_traffic
from sim.simulation import simulate
from sim.traffic.saturated import Saturated
from txguard.commands.shared.exposure_charts import draw_exposure, draw_power
from txguard.render.charts import Canvas, Chart

BUSY_MINUTES = (42, 50)  # a stretch of the tuning run in which the budget runs out


def exposure(path: Path) -> None:
    device = load_device("gateway", rules=["ised-mpe-general"])
    run = simulate(device, Saturated(device), duration_us=1200 * US_PER_S)
    _exposure_and_power(path, device, run.guarded.audit, run.unguarded.audit, "wifi2g4", (14, 30))


def duty(path: Path) -> None:
    device = load_device("wearable")
    run = simulate(device, Saturated(device), duration_us=300 * US_PER_S)
    _exposure_and_power(path, device, run.guarded.audit, run.unguarded.audit, "wifi", (4, 20))


def tuning(path: Path) -> None:
    device = load_device("gateway")
    tuned = txguard.tune(device, traffic="bursty", narrow=True, duration="1h", held_out=1, jobs=1)
    print(tuned)  # for the walk-through to quote

    def draw(canvas: Canvas) -> str:
        panels = canvas.panels(2, 1.7, columns=2)
        for column, (policy, own) in enumerate({"the guard alone": device, "tuned": tuned.device}.items()):
            run = simulate(own, load_traffic("bursty", own, seed=100), duration_us=3600 * US_PER_S)
            for panel, radio in zip(panels[column::2], ("wifi2g4", "wifi5g"), strict=True):
                entries = draw_power(panel, own, run.guarded.audit, radio)
                panel.set(title=f"{radio}, {policy}", xlim=BUSY_MINUTES, ylim=(14, 30))
            panel.set_xlabel("Time (min)")
        canvas.legend(entries)
        return ""

    _save(Chart(draw), path)


def bench(path: Path) -> None:
    device = load_device("devkit")
    run = run_bench(device, load_bench(device))
    _exposure_and_power(path, device, run.audit, None, "bt", (-18, 10))


def _exposure_and_power(
    path: Path,
    device: Device,
    audit: AuditResult,
    unguarded: AuditResult | None,
    radio: str,
    range_dbm: tuple[float, float],
) -> None:
    def draw(canvas: Canvas) -> str:
        above, below = canvas.panels(2, 2.1)
        canvas.legend(draw_exposure([above], device, audit, unguarded))
        entries = draw_power(below, device, audit, radio)
        below.legend(
            entries.values(), entries, loc="lower right", bbox_to_anchor=(1, 0.95), ncols=len(entries)
        )
        below.set(xlabel=above.get_xlabel(), ylim=range_dbm)
        above.set_xlabel("")
        return ""

    _save(Chart(draw), path)


def _save(chart: Chart, path: Path) -> None:
    path.write_bytes(chart.picture().image)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    PICTURES = {draw.__name__: draw for draw in (exposure, duty, tuning, bench)}
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name](Path(__file__).with_name(f"{name}.png"))
