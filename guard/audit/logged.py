"""The audit of a user's log, with what its verdict leaves unsaid."""

from collections.abc import Iterable

import numpy as np

from guard.audit.result import AuditResult
from guard.audit.stream import Audit
from guard.budgets import budgets_of, longest_window_s
from guard.device import Device
from guard.errors import Assumption
from guard.log import Batch
from guard.units import US_PER_S, format_duration


def audit_log(device: Device, log: Iterable[Batch], slack_s: float = 0) -> tuple[AuditResult, list[str]]:
    """The result, and warnings. No radio may overlap itself. `slack_s` is as for `Audit`."""
    audit, groups = Audit(device, slack_s=slack_s), [_Exclusion(device, group) for group in device.exclusive]
    for batch in log:
        audit.add(batch)
        for group in groups:
            group.add(batch)
    result = audit.finish()
    warnings = [group.warning for group in groups if group.warning]
    length_s, window_s = result.end_s - result.start_s, longest_window_s(device)
    if 0 < length_s < 0.999 * window_s and result.compliant and budgets_of(device):
        covered = f"the log covers {format_duration(length_s)} of a {format_duration(window_s)} window"
        warnings.append(Assumption(f"{covered}, and the radios count as silent outside it"))
    return result, warnings


class _Exclusion:
    def __init__(self, device: Device, radios: tuple[str, ...]) -> None:
        self.warning = ""
        self._radios = radios
        self._is_member = np.array([mode.radio in radios for mode in device.modes])
        self._free_at_us = np.iinfo(np.int64).min + 1

    def add(self, batch: Batch) -> None:
        own = self._is_member[batch.mode]
        start_us = batch.start_us[own]
        free_at_us = np.maximum.accumulate(np.append(self._free_at_us, start_us + batch.duration_us[own]))
        self._free_at_us = int(free_at_us[-1])
        early_us = start_us[start_us < free_at_us[:-1] - 1]  # durations were rounded up
        if len(early_us) and not self.warning:
            self.warning = (
                f"{', '.join(self._radios)} are exclusive in the device file, but overlap at "
                f"{early_us[0] / US_PER_S:.6f} s. The audit sums them; `evaluate` does not"
            )
