"""A view as a page: the verdict, then sections of text, charts and tables."""

import os
from base64 import b64encode
from datetime import UTC, date, datetime
from importlib.metadata import version
from pathlib import Path

from guard import InputError
from guard.files.output import open_output
from txguard.render.text import plain
from txguard.render.view import View


def as_html(view: View) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined  # slow to load

    pages = Environment(
        loader=PackageLoader("txguard.render", ""),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=plain,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["kind"] = lambda block: type(block).__name__
    pages.filters["uri"] = lambda png: f"data:image/png;base64,{b64encode(png).decode()}"
    return pages.get_template("page.html").render(view=view, version=version("txguard"), date=_today())


def _today() -> date:
    """In UTC. SOURCE_DATE_EPOCH stands in for the clock, so that a page can be made again byte for byte."""
    given = os.environ.get("SOURCE_DATE_EPOCH")
    try:
        return (datetime.fromtimestamp(int(given), UTC) if given else datetime.now(UTC)).date()
    except (ValueError, OverflowError, OSError):
        fix = "Give whole seconds since 1970, or unset it."
        raise InputError(f"{given!r} is no time", fix, place="SOURCE_DATE_EPOCH") from None


def write_page(path: Path, view: View) -> None:
    html = as_html(view)
    with open_output(path) as stream:
        stream.write(html)
