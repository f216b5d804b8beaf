"""The flash store on a simulated NOR flash. flash_trials.c holds the trials, and nor.h the flash."""

import subprocess
from pathlib import Path

import pytest

from guard import flash, load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from guard.files.bundled import FIRMWARE
from tests.compiling import SANITIZER_ENV, gcc
from tests.support import FULL, audit_rows

# Bytes a page, pages, bytes programmed at once, and bytes a record. The third has one record to a page.
SHAPES = [(2048, 2, 1, 300), (2048, 3, 8, 696), (2048, 2, 16, 1100)]
if FULL:
    SHAPES += [(4096, 2, 4, 300), (4096, 4, 2, 432), (8192, 2, 16, 828), (8192, 3, 8, 8160), (2048, 4, 4, 36)]
STORE = (FIRMWARE / "txguard_flash.c").read_text()
ERASE = "!flash->erase(flash->context, page, page_bytes)"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flash")
    gcc(folder, f"-I{FIRMWARE}", "-O1", "-c", Path(__file__).with_name("flash_trials.c"))
    gcc(folder, "-c", FIRMWARE / "txguard.c")
    build(folder, "trials", STORE, "-O1")
    return folder


def build(folder, name, store, *flags):
    (folder / f"{name}.c").write_text(store)
    gcc(folder, f"-I{FIRMWARE}", *flags, f"{name}.c", "flash_trials.o", "txguard.o", "-o", name)
    return folder / name


def run(program, trial, shape):
    command = [program, trial, *map(str, shape)]
    done = subprocess.run(command, capture_output=True, text=True, env=SANITIZER_ENV)
    return done.stdout + done.stderr


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("trial", ["cut", "flip", "wipe", "lose", "hide", "wear-out"])
def test_no_cut_damage_or_wear_misleads_the_guard(folder, trial, shape):
    page_bytes, pages, *_ = shape
    # The cuts reach every byte of more than one lap of the pages.
    assert int(run(folder / "trials", trial, shape)) > (pages * page_bytes // 2 if trial == "cut" else 20)


@pytest.mark.parametrize(("shape", "per_page"), [((4096, 2, 4, 300), 12), ((2048, 4, 16, 2016), 1)])
def test_pages_wear_evenly_and_as_the_estimate_says(folder, shape, per_page):
    page_bytes, pages, _, record_bytes = shape
    writes = int(run(folder / "trials", "level", shape))  # that erased each page 20 times
    assert writes == 20 * pages * per_page
    assert flash.life_days(record_bytes, 10, pages, page_bytes, erases=20) == writes / 10


@pytest.mark.parametrize("shape", [(2048, 2, 4, 2017), (2048, 1, 4, 300), (2040, 2, 4, 300), (0, 2, 4, 300)])
def test_what_cannot_fit_fails_and_touches_nothing(folder, shape):
    assert run(folder / "trials", "refuse", shape) == "2\n"


@pytest.mark.parametrize(
    ("trial", "sound", "planted"),
    [
        ("wipe", "} else if (is_blank(flash, mark_of(newest), ROW)) {", "} else if (total) {"),
        ("wipe", "if (!newest->generation && !memory->lost) mark(", "if (false) mark("),
        ("cut", "if (exists(older) && is_blank(", "if (false && is_blank("),
        ("cut", ERASE, f"(is_blank(flash, page, page_bytes) || {ERASE})"),
        ("wear-out", "kept - page >= page_bytes", "kept"),
    ],
)
def test_the_trials_catch_a_missing_safeguard(folder, trial, sound, planted):
    assert STORE.count(sound) == 1
    assert run(build(folder, "planted", STORE.replace(sound, planted)), trial, SHAPES[0]).startswith("line ")


def test_a_product_on_it_is_never_over_the_limit_and_never_silent(tmp_path):
    device = load_device(FIRMWARE / "examples" / "packet_radio.toml")
    write_folder(DeviceSource(device), tmp_path)
    gcc(tmp_path, *tmp_path.glob("*.c"), Path(__file__).with_name("flash_product.c"), "-o", "product")
    peaks = []
    for seed in range(20 if FULL else 3):
        output = run(tmp_path / "product", str(seed), ())
        assert "line" not in output, output[-200:]
        sent = (map(int, line.split()) for line in output.splitlines())
        peaks.append(audit_rows(device, [(at_us, 40_000, 0, 0, cdbm / 100) for at_us, cdbm in sent]).peak)
    assert 0.95 < max(peaks) <= 1
