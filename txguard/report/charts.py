"""The look that all plots share, and the plots of an audit."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from guard import Device
from guard.audit import AuditResult
from guard.audit.result import Floats
from txguard.terminal import plain
from txguard.view import Picture

# Okabe and Ito's palette, which colour-blind readers can tell apart
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a7a7a", "#b8ab12")
LIMIT_COLOUR = "#b3261e"
FLOOR_COLOUR = "#5b2a86"

_MAX_POWER_PANELS = 16


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    return plain(text if len(text) <= 40 else f"{text[:39]}…")


@contextmanager
def figure(rows: int = 1, row_height: float = 2.4, columns: int = 1) -> Iterator[tuple[Figure, list[Axes]]]:
    """Draw and save inside the block. Names are never read as TeX."""
    style = {
        "font.size": 9,
        "text.parse_math": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.formatter.useoffset": False,
        "grid.color": "#e6e9ee",
        "legend.frameon": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type, unused-ignore]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside a chart have the name
        canvas = Figure(figsize=(10, rows * row_height + 0.7), layout="constrained")
        yield canvas, list(canvas.subplots(rows, columns, squeeze=False, sharex="col").flat)


def legend(canvas: Figure, entries: Sequence[tuple[Artist, str]], columns: int = 7) -> None:
    handles, names = zip(*entries, strict=True)
    canvas.legend(
        handles,
        [f" {label(name)}" for name in names],
        loc="outside upper left",
        ncols=min(len(names), columns),
    )


def embed(canvas: Figure, caption: str) -> Picture:
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return embed_png(image.getvalue(), caption)


def embed_png(image: bytes, caption: str) -> Picture:
    return Picture(f"data:image/png;base64,{base64.b64encode(image).decode()}", caption)


def power_chart(
    device: Device,
    result: AuditResult,
    sustainable_dbm: Mapping[str, float],
    measured_mw: Mapping[str, Floats] | None = None,
) -> Picture:
    """A panel for each radio that sent. `measured_mw` is a meter's highest reading in each bin, by radio."""
    shown = [name for name in device.radios if result.transmissions[name]][:_MAX_POWER_PANELS]
    shown = shown or list(device.radios)[:1]
    with figure(len(shown), 1.15 if len(shown) > 2 else 1.9) as (canvas, panels):
        entries: dict[str, Artist] = {}
        for name, panel in zip(shown, panels, strict=True):
            drawn = draw_power(
                panel, device, result, name, sustainable_dbm.get(name), (measured_mw or {}).get(name)
            )
            entries = drawn | entries
        edges, unit = _time_axis(result)
        panels[-1].set(xlim=(edges[0], edges[-1]), xlabel=f"Time ({unit})")
        legend(canvas, [(artist, what) for what, artist in entries.items()])
        caption = "Nominal power: the highest and the mean in each step of time."
        if "sustainable" in entries:
            caption += " At the sustainable power, all radios together could send without pause."
        if "floor" in entries:
            caption += " The floor, the lowest of any mode and state, is never refused for exposure."
        return embed(canvas, caption)


def draw_power(
    panel: Axes,
    device: Device,
    result: AuditResult,
    radio: str,
    sustainable_dbm: float | None = None,
    measured_mw: Floats | None = None,
) -> dict[str, Artist]:
    """Returns what the legend should name."""
    index, modes = list(device.radios).index(radio), device.radios[radio].modes.values()
    edges, full_dbm = _time_axis(result)[0], max(mode.power_dbm for mode in modes)
    lows_dbm = [*(mode.min_power_dbm for mode in modes), full_dbm - 15]
    bottom_dbm = min(lows_dbm if sustainable_dbm is None else [*lows_dbm, sustainable_dbm]) - 3
    peak_dbm = _dbm(result.peak_power_mw[:, index], bottom_dbm)
    mean_dbm = _dbm(result.mean_power_mw[:, index], bottom_dbm)
    entries: dict[str, Artist] = {
        what: panel.stairs(dbm, edges, baseline=bottom_dbm, fill=True, color=colour(index), alpha=alpha, lw=0)
        for what, dbm, alpha in (("highest", peak_dbm, 0.3), ("mean", mean_dbm, 0.75))
    }
    if measured_mw is not None:
        measured_dbm = _dbm(measured_mw, bottom_dbm)
        entries["measured"] = panel.stairs(measured_dbm, edges, baseline=None, color="#1c2430", lw=1)
        peak_dbm = np.fmax(peak_dbm, measured_dbm)
    entries["maximum"] = panel.axhline(full_dbm, color="#1c2430", lw=0.8, ls=":")
    if sustainable_dbm is not None and sustainable_dbm < full_dbm:
        entries["sustainable"] = panel.axhline(sustainable_dbm, color=LIMIT_COLOUR, lw=1, ls="--")
    applied = (state.apply(mode) for state in device.states.values() for mode in modes)
    if floors_dbm := [min(own.floor_dbm, own.power_dbm) for own in applied if own.floor_dbm is not None]:
        entries["floor"] = panel.axhline(min(floors_dbm), color=FLOOR_COLOUR, lw=1.5, ls="-.")
    panel.set(ylim=(bottom_dbm, max(full_dbm, float(peak_dbm.max())) + 2), ylabel="dBm", title=label(radio))
    return entries


def exposure_chart(
    device: Device, result: AuditResult, other: AuditResult | None = None, other_name: str = "unguarded"
) -> Picture:
    with figure(len(result.rules), 2.5) as (canvas, panels):
        draw_exposure(canvas, panels, device, result, other, other_name)
        caption = "Each rule's worst budget, stacked by radio. Each step of time shows its peak."
        return embed(canvas, caption)


def draw_exposure(
    canvas: Figure,
    panels: list[Axes],
    device: Device,
    result: AuditResult,
    other: AuditResult | None,
    other_name: str,
) -> None:
    edges, unit = _time_axis(result)
    entries: dict[tuple[int, str], Artist] = {}
    for (rule, worst), panel in zip(result.rules.items(), panels, strict=True):
        below = np.zeros(len(edges) - 1)
        for index, name in enumerate(device.radios):
            above = below + worst.by_radio[:, index]
            entries[index, name] = panel.stairs(
                above, edges, baseline=below, fill=True, color=colour(index), lw=0
            )
            below = above
        top = max(worst.peak, 1)
        if other and other is not result:
            rival = next(
                (budget for budget in other.budgets if budget.label == worst.label), other.rules[rule]
            )
            line = panel.stairs(
                rival.total, _time_axis(other, result)[0], baseline=None, color="#566070", lw=1.2
            )
            entries[-1, other_name] = line
            top = max(top, min(rival.peak, 4))  # further up, the run itself would be too flat to read
        entries[-2, "limit"] = panel.axhline(1, color=LIMIT_COLOUR, lw=1.2, ls="--")
        panel.set(ylim=(0, 1.08 * top), title=plain(worst.label), ylabel="Share of the limit")
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[-1].set(xlim=(edges[0], edges[-1]), xlabel=f"Time ({unit})")
    legend(canvas, [(artist, name) for (_, name), artist in entries.items()])


def _time_axis(result: AuditResult, like: AuditResult | None = None) -> tuple[Floats, str]:
    """Bin edges from the start of the run, in the unit that suits it, or suits `like`."""
    span_s = (like or result).end_s - (like or result).start_s
    unit, unit_s = ("h", 3600) if span_s > 4 * 3600 else ("min", 60) if span_s > 300 else ("s", 1)
    edges_s = np.append(result.bin_starts_s, max(result.end_s, result.start_s + 1e-6)) - result.start_s
    return edges_s / unit_s, unit


def _dbm(power_mw: Floats, bottom_dbm: float) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power_mw, 10 ** (bottom_dbm / 10))))
