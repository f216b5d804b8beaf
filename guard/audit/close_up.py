"""A closer look at power, where what matters takes seconds of an hour."""

from dataclasses import replace

import numpy as np

from guard.audit.curve import Curve
from guard.audit.result import AuditResult, Floats
from guard.units import US_PER_S

_MOST_KEPT = 4096  # segments of each radio
_BINS = 500
_BRIEF = 0.025  # of a run: a stretch that is shorter is hard to make out in a chart of the whole


def with_segments(kept: Floats, segments: Floats) -> Floats:
    """The first of a radio's `Curve.segments`, in fixed memory."""
    room = _MOST_KEPT - kept.shape[1]
    return np.concatenate([kept, segments[:, :room]], axis=1) if room else kept


def close_up(result: AuditResult) -> AuditResult | None:
    """The powers around the first brief burst of the radio that counts most, if one that counts has any.

    They are in finer bins if the audit kept what was sent then. The rules are still those of the whole run.
    """
    shares = max(result.rules.values(), key=lambda rule: rule.peak).by_radio.max(axis=0)
    energy = result.mean_power_mw * np.minimum(result.end_s - result.bin_starts_s, result.bin_s)[:, None]
    found = (
        (radio, _first_burst(energy[:, radio]))
        for radio in np.argsort(-shares)
        if shares[radio] > shares.max() / 10
    )
    radio, (first, end) = next(((radio, burst) for radio, burst in found if burst), (0, (0, 0)))
    if not end:
        return None
    margin = (end - first + 1) // 2
    shown = slice(max(first - margin, 0), end + margin)
    bin_us = result.bin_s * US_PER_S
    kept = result.first_segments
    if not kept or any(own.shape[1] == _MOST_KEPT and own[0, -1] < shown.stop * bin_us for own in kept):
        start_s = result.start_s + shown.start * result.bin_s
        peak_mw, mean_mw = result.peak_power_mw[shown], result.mean_power_mw[shown]
        end_s = min(start_s + len(peak_mw) * result.bin_s, result.end_s)
        return replace(result, start_s=start_s, end_s=end_s, peak_power_mw=peak_mw, mean_power_mw=mean_mw)

    start_us, end_us, _ = _within(kept[radio], first * bin_us, end * bin_us)
    from_us, to_us = max(start_us.min(), (first - 1) * bin_us), min(end_us.max(), (end + 1) * bin_us)
    margin_us = (to_us - from_us) / 2
    last_us = (result.end_s - result.start_s) * US_PER_S
    edges_us = np.linspace(max(from_us - margin_us, 0), min(to_us + margin_us, last_us), _BINS + 1)
    peaks, means = zip(*(_binned(own, edges_us) for own in kept), strict=True)
    return replace(
        result,
        start_s=result.start_s + edges_us[0] / US_PER_S,
        end_s=result.start_s + edges_us[-1] / US_PER_S,
        bin_s=(edges_us[1] - edges_us[0]) / US_PER_S,
        peak_power_mw=np.column_stack(peaks),
        mean_power_mw=np.column_stack(means),
    )


def _first_burst(energy: Floats) -> tuple[int, int] | None:
    """The first run of bins that stand out, if that is brief and they are few."""
    is_high = energy > max(energy.max() / 10, 2 * np.median(energy))
    if not 0 < is_high.mean() < 0.25:
        return None
    first = int(is_high.argmax())
    length = int(np.append(is_high[first:], False).argmin())
    return (first, first + length) if length < _BRIEF * len(energy) else None


def _within(segments: Floats, from_us: float, to_us: float) -> Floats:
    return segments[:, (segments[1] > from_us) & (segments[0] < to_us)]


def _binned(segments: Floats, edges_us: Floats) -> tuple[Floats, Floats]:
    """The highest and the mean power between each two edges."""
    start_us, end_us, power_mw = _within(segments, edges_us[0], edges_us[-1])
    curve = Curve()
    if len(start_us):
        curve.add(start_us, end_us, power_mw)
        curve.integrate(0)
    touches = (end_us > edges_us[:-1, None]) & (start_us < edges_us[1:, None])
    return (touches * power_mw).max(axis=1, initial=0), np.diff(curve.at(edges_us)) / np.diff(edges_us)
