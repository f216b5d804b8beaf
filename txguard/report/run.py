"""The sections that every page about transmissions shares."""

from collections.abc import Mapping

from guard import Device
from guard.audit import AuditResult
from guard.audit.result import Floats
from sim.simulation import static_backoff_db
from txguard.report.charts import exposure_chart, power_chart
from txguard.report.page import Section
from txguard.views import exposure as summary


def audit_sections(
    device: Device,
    result: AuditResult,
    unguarded: AuditResult | None = None,
    measured_mw: Mapping[str, Floats] | None = None,
) -> list[Section]:
    """Power over time, then rolling exposure."""
    backoff_db = static_backoff_db(device)
    sustainable_dbm = {
        name: max(mode.power_dbm for mode in radio.modes.values()) - backoff_db
        for name, radio in device.radios.items()
    }
    return [
        Section("Power over time", [power_chart(device, result, sustainable_dbm, measured_mw)]),
        Section(
            "Rolling exposure",
            [exposure_chart(device, result, unguarded), summary.rules_grid(result, unguarded)],
        ),
    ]
