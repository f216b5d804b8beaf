"""The worst of all intervals shorter than a window, against an envelope that grows as a square root."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from guard.audit.result import Floats
from guard.rules import Envelope

Indices = NDArray[np.intp]

_PAIRS_AT_ONCE = 1 << 14
_CHART_SLACK = 0.005  # of the limit
_X_HALF, _Y_HALF = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], dtype=np.intp)


def allowed_share(envelope: Envelope, window_us: float, length_us: Floats) -> Floats:
    """Of a window's energy, in intervals of these lengths."""
    return np.asarray(envelope.floor + (1 - envelope.floor) * np.sqrt(np.maximum(length_us, 0) / window_us))


def worst_intervals(
    starts: tuple[Floats, Floats, Floats],
    ends: tuple[Floats, Floats, Floats],
    bins: Indices,
    window_us: float,
    envelope: Envelope,
    known: Floats,
) -> Floats:
    """Rows of ratio, start and end: the worst interval that ends in each bin, where it beats `known`.

    `starts` and `ends` are the sorted times at which transmissions start and end, and the running energy
    there, in windows: first that which the envelope binds, then that which counts as it is. `bins` has the
    bin of each end.

    As the envelope is concave, the worst interval runs from a start to an end, or is a whole window. Branch
    and bound over blocks of starts (x) and ends (y) finds the worst of all exactly, in about linear time.
    The other bins serve a chart, and may fall short by `_CHART_SLACK`.
    """
    (x_us, x_energy, x_free), (y_us, y_energy, y_free) = starts, ends
    allowed = partial(allowed_share, envelope, window_us)
    best = np.column_stack([known, np.full((len(known), 2), np.nan)])
    ratios = best[:, 0]
    y_end = np.searchsorted(bins, bins, side="right")  # a block never reaches into the next bin
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    whole = 1 << (max(len(x_us), len(y_us)) - 1).bit_length()
    blocks: list[tuple[int, Indices, Indices]] = [(whole, np.zeros_like(firsts), firsts)] if len(x_us) else []
    while blocks:
        size, x_first, y_first = blocks.pop()
        x_last = np.minimum(x_first + size, len(x_us)) - 1
        y_last, own = np.minimum(y_first + size, y_end[y_first]) - 1, bins[y_first]
        energy, free = y_energy[y_last] - x_energy[x_first], y_free[y_last] - x_free[x_first]
        longest_us, shortest_us = y_us[y_last] - x_us[x_first], y_us[y_first] - x_us[x_last]
        ratio = np.where((longest_us > 0) & (longest_us <= window_us), energy / allowed(longest_us) + free, 0)
        better = np.flatnonzero(ratio > ratios[own])
        np.maximum.at(ratios, own[better], ratio[better])
        top = better[ratio[better] == ratios[own[better]]]
        best[own[top], 1], best[own[top], 2] = x_us[x_first[top]], y_us[y_last[top]]
        to_beat = np.minimum(ratios[own] + _CHART_SLACK, ratios.max() * (1 + 1e-12))
        hopeful = (shortest_us <= window_us) & (energy > allowed(shortest_us) * (to_beat - free))
        if size > 1:
            size //= 2
            x_next = (x_first[hopeful, None] + size * _X_HALF).ravel()
            y_next = (y_first[hopeful, None] + size * _Y_HALF).ravel()
            inside = (x_next < len(x_us)) & (y_next < y_end[y_first[hopeful]].repeat(4))
            x_next, y_next = x_next[inside], y_next[inside]
            for at in range(0, len(x_next), _PAIRS_AT_ONCE):
                blocks.append((size, x_next[at : at + _PAIRS_AT_ONCE], y_next[at : at + _PAIRS_AT_ONCE]))
    return np.asarray(best[~np.isnan(best[:, 1])])
