"""The look that all charts share. matplotlib is slow to load, so only drawing imports it."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from txguard.render.text import plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist as Artist
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure
else:
    Artist = Axes = Figure = Any

# Okabe and Ito's palette, which colour-blind readers can tell apart
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a7a7a", "#b8ab12")
LIMIT_LINE: dict[str, Any] = {"color": "#b3261e", "lw": 1.2, "ls": "--"}
FLOOR_COLOUR, INK, GREY = "#5b2a86", "#1c2430", "#566070"
PERCENT = "{x:.0%}"  # for `set_major_formatter`

_WIDE_IN, _NARROW_IN = 10, 3.7  # at 96 px to the inch, as wide as a page and as a phone's
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # names are never read as TeX
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.1,
    "svg.hashsalt": "txguard",  # the same bytes each time
}


class Canvas:
    """What a chart draws on. A page has each chart twice: wide, and narrow for a phone."""

    def __init__(self, figure: Figure, is_narrow: bool) -> None:
        self.figure, self.is_narrow = figure, is_narrow

    def panels(self, rows: int = 1, row_height_in: float = 2.4, columns: int = 1) -> list[Axes]:
        """Those of a single column share their x axis."""
        self.figure.set_size_inches(_NARROW_IN if self.is_narrow else _WIDE_IN, rows * row_height_in + 0.5)
        return list(self.figure.subplots(rows, columns, squeeze=False, sharex=columns == 1).flat)

    def legend(self, entries: Mapping[str, Artist], heading: Sequence[str] = ()) -> None:
        """Above the panels, in as many columns as fit. The figure grows by its height."""
        names = [f" {label(name)}" for name in entries]  # with no space, a name such as _a would be hidden
        style: dict[str, Any] = {"loc": "outside upper left", "alignment": "left", "columnspacing": 1}
        title = "\n".join(self.wrapped(plain(line)) for line in heading)
        for columns in range(min(max(len(names), 1), 9), 0, -1):
            legend = self.figure.legend(entries.values(), names, ncols=columns, title=title, **style)
            extent = legend.get_window_extent()
            if columns == 1 or extent.width < 0.97 * self.figure.bbox.width:
                self.figure.set_figheight(self.figure.get_figheight() + extent.height / self.figure.dpi)
                return
            legend.remove()

    def wrapped(self, text: str) -> str:
        """Never between a figure and its unit."""
        return textwrap.fill(re.sub(r"(?<=\d) (?=\w\b)", "\u00a0", text), 38 if self.is_narrow else 120)


class Picture(NamedTuple):
    image: bytes
    caption: str


class Chart(NamedTuple):
    """Drawn only for a page or a file. `draw` returns the caption."""

    draw: Callable[[Canvas], str]

    def picture(self, kind: str = "png", is_narrow: bool = False) -> Picture:
        """`kind` is "png" or "svg"."""
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside a chart have the name
            canvas = Canvas(Figure(layout="constrained", dpi=200 if is_narrow else 150), is_narrow)
            caption, image = self.draw(canvas), io.BytesIO()
            for panel in canvas.figure.axes:
                panel.set_title(canvas.wrapped(panel.get_title("left")))
            canvas.figure.savefig(
                image, format=kind, metadata={"Date" if kind == "svg" else "Software": None}
            )
        return Picture(image.getvalue(), caption)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    return plain(text if len(text) <= 40 else f"{text[:39]}…")
