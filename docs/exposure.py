"""Draws the README's plot: `python docs/exposure.py`."""

from pathlib import Path

from guard import load_device
from guard.units import US_PER_S
from sim.simulation import simulate
from sim.traffic.saturated import Saturated
from txguard.report import charts

device = load_device("gateway", rules=["ised-mpe-general"])
result = simulate(device, Saturated(device), duration_us=1200 * US_PER_S)
with charts.figure(2, 2.1) as (canvas, [exposure, power]):
    charts.draw_exposure(
        canvas, [exposure], device, result.guarded.audit, result.unguarded.audit, "unguarded"
    )
    entries = charts.draw_power(power, device, result.guarded.audit, "wifi2g4")
    power.legend(entries.values(), entries, loc="lower right", bbox_to_anchor=(1, 0.95), ncols=len(entries))
    power.set(xlabel=exposure.get_xlabel(), ylim=(14, 30))
    exposure.set_xlabel("")
    canvas.savefig(Path(__file__).with_suffix(".png"), dpi=120, metadata={"Software": None})
