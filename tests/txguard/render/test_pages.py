"""Every page, opened in headless Chromium."""

import html
import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.support import fcc_toml, radio_toml, require_tool

NAME = "<img src=x onerror=alert(1)></td>$\\frac$"

# Our pages allow no script, so a page of the test's own holds each in a frame and looks at it.
PROBE = """<iframe src="page.html" width="1100" height="900" onload="
  const page = this.contentDocument;
  document.body.textContent = JSON.stringify({
    text: page.body.innerText,
    first: [...page.body.children].slice(0, 2).map(node => node.className || node.tagName),
    headings: [...page.querySelectorAll('h2')].map(node => node.textContent),
    images: [...page.images].map(image => image.naturalWidth),
    scripts: page.scripts.length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  })"></iframe>"""


def look(tmp_path):
    (tmp_path / "probe.html").write_text(PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [require_tool("chromium"), *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=180
    )
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom.stdout, re.DOTALL)[1]))


@pytest.mark.parametrize(
    ("arguments", "verdict", "headings", "images"),
    [
        (["simulate"], "marked", ["Power over time", "Rolling exposure", "What the guard costs"], 2),
        (["audit", "log.csv"], "bad", ["Power over time", "Rolling exposure"], 2),
        (["evaluate"], "bad", ["Method", "Power, with tolerance", "Far field", "fcc-mpe-general"], 0),
        (["worst-case"], "good", ["Power over time", "Rolling exposure"], 2),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_page_shows_its_verdict_first_and_names_as_text(
    cli, tmp_path, arguments, verdict, headings, images
):
    Path("d.toml").write_text(
        fcc_toml(radio_toml(f"'{NAME}'", 4, "max_burst_ms = 9000"), top=f"name = '{NAME}'")
    )
    Path("log.csv").write_text(f"time_s,radio,duration_s\n0,{NAME},500\n")
    done = cli(arguments[0], "d.toml", *arguments[1:], "--report", "page.html")
    assert done.status == (verdict == "bad")
    assert not re.search(r"""(src|href)=["'](?!data:)|url\(|@import""", Path("page.html").read_text())

    seen = look(tmp_path)
    assert seen["first"] == ["H1", f"verdict {verdict}"]
    assert [heading for heading in seen["headings"] if heading in headings] == headings
    assert len(seen["images"]) >= images
    assert all(width > 1000 for width in seen["images"])
    assert (seen["scripts"], seen["overflow"]) == (0, 0)
    assert seen["text"].count(NAME) >= 2


def test_a_day_of_traffic_is_under_3_mb(cli):
    radios = ["wifi2g4", "wifi5g", "wifi6g", "bt", "srd"]
    rows = (f"{n},{radios[n % 5]},{n * 7919 % 13},0.{n * 104_729 % 997 + 1:03}\n" for n in range(86_400))
    Path("day.csv").write_text("time_s,radio,power_dbm,duration_s\n" + "".join(rows))
    assert cli("audit", "gateway", "day.csv", "--report", "page.html").status == 0
    assert Path("page.html").stat().st_size < 3_000_000
