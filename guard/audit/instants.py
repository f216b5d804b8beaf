"""What must hold for each transmission, with no window: caps on power, and the timing of bursts."""

import numpy as np

from guard.audit.bins import Bins
from guard.audit.result import Floats, Ints
from guard.budgets import Budget
from guard.device import Device, Radio
from guard.rules.base import TIMING_RULES


class Highest:
    """The highest ratio of any transmission, and for the chart that of each bin."""

    def __init__(self, device: Device, rule: str, label: str) -> None:
        self.rule, self.label = rule, label
        self.peak = self.peak_at_us = 0.0
        self._bins = Bins(len(device.radios), np.maximum)

    def note(self, radio: int, start_us: Floats, end_us: Floats, ratio: Floats) -> None:
        if ratio.any():
            top = ratio.argmax()
            if ratio[top] > self.peak:
                self.peak, self.peak_at_us = float(ratio[top]), float(start_us[top])
            self._bins.raise_to(radio, start_us, end_us, ratio)

    def by_radio(self, end_us: float) -> Floats:
        """Radios are not summed, so each bin keeps only its highest."""
        rows = self._bins.until(end_us)
        return np.where(np.arange(rows.shape[1]) == rows.argmax(axis=1)[:, None], rows, 0)


class PowerCap(Highest):
    def __init__(self, device: Device, cap: Budget) -> None:
        super().__init__(device, cap.rule, cap.cap_label)
        self.ratio = np.zeros((len(device.states), len(device.modes)))  # at the mode's full power
        for key, term in cap.terms.items():
            self.ratio[key] = term.value / term.limit


class Timing:
    """A radio's `min_gap_ms` with the `max_burst_ms` that it states, and each limit's `max_burst_ms`.

    The ratio of a gap is the time that a burst and its silence need, over the time that they got.
    """

    def __init__(self, device: Device, radio: Radio) -> None:
        self._radio, self._index = radio, list(device.radios).index(radio.name)
        self._gaps, self._own = (Highest(device, key, f"{key} ({radio.name})") for key in TIMING_RULES)
        self._longest_us = {
            Highest(device, name, f"{name} (max_burst_ms of {radio.name})"): limit.max_burst_us
            for name, limit in device.limits.items()
            if limit.max_burst_us and limit.concerns(radio.name)
        }
        self._last = np.empty((3, 0))  # the start, end and state of the latest burst

    @property
    def found(self) -> list[Highest]:
        return [self._gaps, self._own, *self._longest_us]

    def add(self, start_us: Floats, end_us: Floats, state: Ints, are_samples: bool) -> None:
        """Samples that touch are one burst. Rows that touch are two, unless a change of state split one."""
        radio = self._radio
        if not (len(start_us) and (radio.min_gap_us or self._longest_us)):
            return
        start_us, end_us, states = np.concatenate([self._last, [start_us, end_us, state]], axis=1)
        may_join = are_samples | ((states[1:] != states[:-1]) & bool(radio.min_gap_us))
        apart = (start_us[1:] > end_us[:-1]) | ~may_join
        start_us, end_us = start_us[np.append(True, apart)], end_us[np.append(apart, True)]
        self._last = np.array([start_us[-1:], end_us[-1:], states[-1:]])
        length_us = end_us - start_us
        if radio.min_gap_us:
            ratio = (length_us[:-1] + radio.min_gap_us) / np.maximum(np.diff(start_us), 1)
            self._gaps.note(self._index, start_us[1:], end_us[1:], ratio)
            if radio.states_max_burst:
                self._own.note(self._index, start_us, end_us, length_us / radio.max_burst_us)
        for bursts, longest_us in self._longest_us.items():
            bursts.note(self._index, start_us, end_us, length_us / longest_us)
