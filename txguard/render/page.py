"""A view as a page: the verdict, then sections of text, charts and tables."""

from base64 import b64encode
from importlib.metadata import version
from pathlib import Path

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
    return pages.get_template("page.html").render(view=view, version=version("txguard"))


def write_page(path: Path, view: View) -> None:
    html = as_html(view)
    with open_output(path) as stream:
        stream.write(html)
