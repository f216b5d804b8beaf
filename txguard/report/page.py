"""A page is a verdict, then sections of text, charts and tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from guard.formats.output import open_output
from txguard.terminal import plain
from txguard.views.exposure import Grid


@dataclass(frozen=True)
class Chart:
    uri: str  # a data: URI
    caption: str


@dataclass(frozen=True)
class Formula:
    text: str


Block = str | Formula | Chart | Grid  # a string is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    good: bool
    verdict: str
    notes: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section]

    def write(self, path: Path) -> None:
        pages = Environment(
            loader=PackageLoader("txguard.report"),
            autoescape=True,
            undefined=StrictUndefined,
            finalize=plain,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        pages.filters["kind"] = lambda block: type(block).__name__
        html = pages.get_template("page.html").render(page=self, version=version("txguard"))
        with open_output(path) as stream:
            stream.write(html)
