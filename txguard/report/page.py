"""A view as a page: the verdict, then sections of text, charts and tables."""

from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from guard.files.output import open_output
from txguard.terminal import plain
from txguard.view import View


def as_html(view: View) -> str:
    pages = Environment(
        loader=PackageLoader("txguard.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=plain,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["kind"] = lambda block: type(block).__name__
    return pages.get_template("page.html").render(view=view, version=version("txguard"))


def write_page(path: Path, view: View) -> None:
    html = as_html(view)
    with open_output(path) as stream:
        stream.write(html)
