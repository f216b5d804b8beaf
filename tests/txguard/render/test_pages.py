"""Every page, opened in headless Chromium at the width of a desk and of a phone."""

import html
import json
import os
import re
import subprocess
from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from tests.support import fcc_toml, radio_toml, require_tool

NAME = "<img src=x onerror=alert(1)></td>$\\frac$"
SCENARIO = 'duration_s = 10\n[every.wifi]\ntraffic = "saturated"\nphy = "802.11ax"\npath_loss_db = 87.5\n'

# By page: its command, and the heading that its reader came for
PAGES = {
    "simulate": ("simulate d.toml", None),
    "audit": ("audit d.toml log.csv", "Rolling exposure"),
    "evaluate": ("evaluate d.toml", "Identification"),
    "worst-case": ("worst-case d.toml --compare --seed 7", "Sustainable duty and longest burst"),
    "tune": ("tune d.toml --traffic s.toml --out t.toml --narrow --rounds 0 --held-out 1 --jobs 1", None),
    "sweep": (
        "sweep d.toml --traffic s.toml --vary distance_cm=20,30 --vary load=1,2 --out s.csv --jobs 1",
        None,
    ),
    "hil": ("hil devkit --duration 2s", None),
    "validate": ("validate wearable --case drop --out .", None),
}

# Our pages allow no script, so a page of the test's own holds each in a frame and looks at it.
PROBE = """<script>
  onload = () => { document.body.textContent = JSON.stringify(Object.fromEntries(
    [...document.querySelectorAll('iframe')].map(frame => {
      const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
      const folded = all('details:not([open]) h2').map(node => node.textContent);
      all('details').forEach(node => node.open = true);
      const boxes = all('td, img, p').map(node => node.getBoundingClientRect());
      return [frame.name, {
        folded,
        text: page.body.innerText,
        first: [...page.body.children].slice(0, 2).map(node => node.classList[0] || node.tagName),
        headings: all('h2').map(node => node.textContent),
        scales: all('img').map(image => image.width / image.naturalWidth),
        scripts: page.scripts.length,
        beyond: Math.max(...boxes.map(box => box.right)) > page.documentElement.clientWidth,
        spilt: all('td').filter(cell => cell.scrollWidth > cell.clientWidth + 1).length,
      }];
    }))); };
</script>"""


def look(folder, names):
    frames = (
        f'<iframe name="{n} {w}" src="{n}.html" width={w}></iframe>' for n in names for w in (1100, 390)
    )
    (folder / "probe.html").write_text(PROBE + "".join(frames))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --hide-scrollbars"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [require_tool("chromium"), *flags.split(), f"--user-data-dir={folder / 'profile'}"]
    dom = subprocess.run(
        [*command, (folder / "probe.html").as_uri()], capture_output=True, text=True, timeout=180
    )
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom.stdout, re.DOTALL)[1]))


def labels_of(figure):
    """Those that are drawn. A chart is a picture to the browser, so they are measured here."""
    texts = [text for legend in figure.legends for text in (*legend.texts, legend.get_title())]
    for panel in filter(lambda panel: panel.get_visible(), figure.axes):
        texts += [*panel.texts, panel._left_title, panel.xaxis.label, panel.yaxis.label]
        texts += [tick.label1 for axis in (panel.xaxis, panel.yaxis) for tick in axis._update_ticks()]
    return [
        (text.get_text(), text.get_window_extent())
        for text in texts
        if text.get_visible() and text.get_text()
    ]


@pytest.fixture
def overprinted(monkeypatch):
    """The labels of any chart that lie on another, or over its edge."""
    found, save = [], Figure.savefig

    def save_and_measure(figure, *arguments, **keywords):
        save(figure, *arguments, **keywords)
        labels, edge = labels_of(figure), figure.bbox.padded(1)
        found.extend(
            (a, b) for (a, box), (b, other) in combinations(labels, 2) if box.padded(-1).overlaps(other)
        )
        found.extend(
            text for text, box in labels if not (edge.contains(*box.min) and edge.contains(*box.max))
        )

    monkeypatch.setattr(Figure, "savefig", save_and_measure)
    return found


def test_every_page_can_be_read_and_checked_at_both_widths(cli, tmp_path, monkeypatch, overprinted):
    require_tool("chromium")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    Path("d.toml").write_text(
        fcc_toml(radio_toml(f"'{NAME}'", 4, "max_burst_ms = 9000"), top=f"name = '{NAME}'")
    )
    Path("log.csv").write_text(f"time_s,radio,duration_s\n0,{NAME},5\n3600,{NAME},0.1\n")
    Path("s.toml").write_text(SCENARIO)
    for name, (command, _) in PAGES.items():
        done = cli(*command.split(), *["--report", "report.html"] * (name != "validate"))
        assert done.status in (0, 1), done.err
        page = Path("report.html").rename(f"{name}.html").read_text()
        assert not re.search(r"""(src|srcset|href)=["'](?!data:)|url\(|@import""", page)
    assert overprinted == []

    seen = look(tmp_path, PAGES)
    for frame, page in seen.items():
        name, width = frame.split()
        assert page["first"] == ["H1", "verdict"], frame
        assert PAGES[name][1] in (None, page["headings"][0]), frame
        assert (page["scripts"], page["beyond"], page["spilt"]) == (0, False, 0), frame
        assert re.search(r"Made with txguard \d\S* on 1970-01-02", page["text"]), frame
        assert name == "evaluate" or ("Plimit" in page["text"] and page["scales"]), frame
        assert name in ("hil", "validate") or page["text"].count(NAME) >= 2, frame
        # Text of 9 points is 18.75 pixels high in a wide picture, and 25 in a narrow one.
        assert all(scale * (25 if width == "390" else 18.75) > 11 for scale in page["scales"]), frame
    assert seen["worst-case 390"]["folded"] == ["Attacks"]
    assert "seed 7" in seen["worst-case 390"]["text"]
    assert "Close-up" in seen["audit 390"]["headings"]
    # 30 dBm is four times the limit.
    assert "23.98 dBm" in seen["audit 1100"]["text"]
    assert all("87.5 dB" in seen[f"{name} 1100"]["text"] for name in ("tune", "sweep"))


def test_a_wrong_source_date_is_bad_input(cli, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "yesterday")
    done = cli("evaluate", "gateway", "--report", "page.html")
    assert (done.status, "SOURCE_DATE_EPOCH" in done.err) == (2, True)


def test_a_day_of_traffic_is_under_3_mb(cli):
    radios = ["wifi2g4", "wifi5g", "wifi6g", "bt", "srd"]
    rows = (f"{n},{radios[n % 5]},{n * 7919 % 13},0.{n * 104_729 % 997 + 1:03}\n" for n in range(86_400))
    Path("day.csv").write_text("time_s,radio,power_dbm,duration_s\n" + "".join(rows))
    assert cli("audit", "gateway", "day.csv", "--report", "page.html").status == 0
    assert Path("page.html").stat().st_size < 3_000_000
