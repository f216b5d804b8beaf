"""The manual is run: a page's `sh` and `python` blocks in order, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from guard.files.device_schema import DeviceKeys, FilingKeys, LimitKeys, RadioKeys, StateKeys
from guard.rules import RULES
from tests.support import device_from, require_tool

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def quoted_output(page):
    """What a page shows in `text` blocks right after `sh` blocks, split where `...` leaves lines out."""
    found = re.findall(
        r"^```sh\n[^`]*```\n\n```text\n([^`]*)```", page.read_text(encoding="utf-8"), re.MULTILINE
    )
    return [" ".join(part.split()) for output in found for part in output.split("...\n")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda page: page.name
)
def test_the_commands_run(page, tmp_path):
    script = "".join(
        code if language == "sh" else f"python -c {shlex.quote(code)}\n"
        for language, code in blocks(page, "sh", "python")
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [require_tool("bash"), "-eu", "-o", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    printed = " ".join(done.stdout.split())
    assert [part for part in quoted_output(page) if part not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings
            ]


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text(encoding="utf-8")
    ] == []


def test_the_device_page_has_a_valid_example_and_every_key():
    page = ROOT / "docs" / "device-file.md"
    assert len(device_from(blocks(page, "toml")[0][1]).radios) == 2
    tables = DeviceKeys, RadioKeys, StateKeys, LimitKeys, FilingKeys
    keys = {key for table in tables for key in table.model_fields} - {"modes", "states"}
    assert [key for key in keys if f"`{key}`" not in page.read_text(encoding="utf-8")] == []


def test_the_rules_page_has_every_rule():
    text = (ROOT / "docs" / "rules.md").read_text(encoding="utf-8")
    assert [name for name in RULES if f"`{name}`" not in text] == []


def test_the_manual_is_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) < 25_000
