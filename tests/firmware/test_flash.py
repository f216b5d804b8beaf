"""The flash store on a simulated NOR flash. flash_trials.c holds the trials, and nor.h the flash."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from guard import flash, load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from guard.files.bundled import FIRMWARE
from tests.compiling import SANITIZER_ENV, gcc, guard_object
from tests.support import FULL


class Shape(NamedTuple):
    chip: str
    page_bytes: int
    pages: int
    write_bytes: int
    record_bytes: int
    dense: int = 0  # 1 tears every byte of every write
    run: int = 1  # of writes to one bank


PLAIN = Shape("plain", 1024, 2, 1, 200, 1)
SPANNING = Shape("inverted", 128, 7, 4, 300, 1)
WIDE = Shape("plain", 512, 2, 256, 200, 1)
SHAPES = [
    PLAIN,
    SPANNING,
    WIDE,
    Shape("nmi", 1024, 3, 8, 400),
    Shape("encrypted", 1024, 2, 16, 600),  # one record to a page
    Shape("fatal", 512, 4, 512, 300),
    Shape("ecc", 512, 2, 8, 200, run=5),
]
if FULL:
    SHAPES += [
        Shape("ecc", 256, 12, 2, 300),  # some records fit a page, and most do not
        Shape("plain", 128, 12, 4, 200, run=3),
        Shape("plain", 4096, 2, 4, 300, 1),
        Shape("ecc", 8192, 3, 8, 8160),
        Shape("fatal", 512, 24, 512, 828),
        Shape("plain", 2048, 4, 4, 36),
    ]
STORE = (FIRMWARE / "txguard_flash.c").read_text()
OK, BAD_WRITE_SIZE, BAD_PAGES, TOO_SMALL, UNREADABLE = range(5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flash")
    write_folder(DeviceSource(load_device("gateway")), folder / "export")
    gcc(folder, "-Iexport", "-O1", "-c", Path(__file__).with_name("flash_trials.c"))
    guard_object(folder / "export")
    build(folder, "trials", STORE, "-O1")
    return folder


def build(folder, name, store, *flags):
    (folder / f"{name}.c").write_text(store)
    gcc(folder, "-Iexport", *flags, f"{name}.c", "flash_trials.o", "export/txguard.o", "-o", name)
    return folder / name


def run(program, trial, shape, image=None):
    command = [program, *map(str, (trial, *shape))]
    done = subprocess.run(command, input=image, capture_output=True, env=SANITIZER_ENV)
    return (done.stdout + done.stderr).decode()


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: "-".join(map(str, shape)))
@pytest.mark.parametrize("trial", ["cut", "flip", "wipe", "lose", "hide", "wear-out", "self-test"])
def test_no_cut_damage_or_wear_misleads_the_guard(folder, trial, shape):
    # Dense cuts reach every byte of more than one lap of the pages.
    least = shape.pages * shape.page_bytes // 2 if trial == "cut" and shape.dense else 15
    assert int(run(folder / "trials", trial, shape)) > least


@pytest.mark.parametrize("page_bytes", [2**n for n in range(7, 18)])
def test_a_cut_is_safe_on_pages_and_writes_of_every_size(folder, page_bytes):
    """The quick run meets each page size and each write size, and the full run most pairs of them."""
    sizes = [2**n for n in range(10) if 2**n <= page_bytes]
    turn = page_bytes.bit_length()
    if page_bytes > 8192:  # each boot reads every row, so these are slow
        sizes = [4, 32, 512] if FULL else [512]
    elif not FULL:
        sizes = [2 ** (turn - 8), sizes[-1]]
    for write_bytes in set(sizes):
        chip = "ecc" if turn % 2 else "plain"
        record_bytes = min(max(300, page_bytes // 8), max(300, 16 * write_bytes), 8000)
        shape = Shape(chip, page_bytes, max(2, 2048 // page_bytes), write_bytes, record_bytes)
        assert int(run(folder / "trials", "cut", shape)) > 40, shape


@pytest.mark.parametrize(
    ("shape", "writes_a_lap"),
    [
        (Shape("plain", 4096, 2, 4, 300), 24),
        (Shape("plain", 2048, 4, 16, 2016), 4),
        (Shape("plain", 4096, 2, 32, 300), 22),
        (Shape("plain", 128, 15, 4, 300), 4),  # three pages each, in halves of seven and eight
        (Shape("fatal", 512, 8, 512, 300), 4),
    ],
)
def test_pages_wear_evenly_and_as_the_estimate_says(folder, shape, writes_a_lap):
    writes = int(run(folder / "trials", "level", shape))  # that erased a page 20 times
    assert writes == 20 * writes_a_lap
    life_days = flash.life_days(shape.record_bytes, 10, shape.pages, shape.page_bytes, 20, shape.write_bytes)
    assert life_days == writes / 10


@pytest.mark.parametrize(
    ("shape", "fault"),
    [
        (Shape("plain", 2048, 2, 4, 2017), TOO_SMALL),
        (Shape("plain", 512, 3, 4, 828), TOO_SMALL),
        (Shape("fatal", 512, 3, 512, 300), TOO_SMALL),
        (Shape("plain", 2048, 1, 4, 300), BAD_PAGES),
        (Shape("plain", 2040, 2, 4, 300), BAD_PAGES),
        (Shape("plain", 0, 2, 4, 300), BAD_PAGES),
        (Shape("plain", 128, 32, 256, 300), BAD_PAGES),
        (Shape("plain", 1536, 2, 24, 300), BAD_WRITE_SIZE),
    ],
)
def test_flash_that_cannot_serve_says_so_and_is_not_touched(folder, shape, fault):
    assert run(folder / "trials", "refuse", shape) == f"{fault}\n"


def test_flash_that_cannot_be_read_says_so(folder):
    assert run(folder / "trials", "unreadable", PLAIN) == f"{UNREADABLE}\n"


@pytest.mark.parametrize("chip", ["plain", "encrypted"])
def test_the_self_test_finds_a_worn_page_and_a_wrong_page_size(folder, chip):
    assert run(folder / "trials", "faults", Shape(chip, 1024, 4, 4, 300)) == "4\n"


def test_a_released_image_opens_and_its_records_may_outgrow_a_page(folder):
    """The store of e730fb0 wrote 29 records on it, and lost power in the 30th."""
    image = (Path(__file__).with_name("fixtures") / "released.flash").read_bytes()
    assert run(folder / "trials", "image", Shape("plain", 1024, 4, 4, 300), image) == "29\n"


@pytest.mark.parametrize(
    ("trial", "shape", "sound", "planted"),
    [
        ("wipe", PLAIN, "mark_of(memory, newest)) == TXG_ROW_BLANK", "0) <= TXG_ROW_UNREADABLE"),
        ("wipe", PLAIN, "if (!newest->generation && !memory->lost) mark(", "if (false) mark("),
        ("cut", PLAIN, "if (exists(older)) mark(", "if (false) mark("),
        (
            "cut",
            PLAIN,
            "if (erase(memory, start, span)",
            "if ((is_blank(memory, start, span) || erase(memory, start, span))",
        ),
        ("cut", WIDE, "(size_t)(memory->row_bytes - HEADER)", "0"),
        ("wear-out", PLAIN, "lies_in(memory, kept, start, span)", "!kept"),
    ],
)
def test_the_trials_catch_a_missing_safeguard(folder, trial, shape, sound, planted):
    assert STORE.count(sound) == 1
    assert run(build(folder, "planted", STORE.replace(sound, planted)), trial, shape).startswith("line ")


NODE = """
#include "nor.h"
#include "txguard_device.h"

int main(int count, char **words) {
    static txg_device_t memory;
    static txg_flash_store_t pages;
    txg_decision_t decision;
    new_flash(chip_named("plain"), (uint32_t)atoi(words[count - 2]), (uint32_t)atoi(words[count - 1]), 4);
    for (int boots = 0; boots < 2; boots++) {
        txg_t *guard = txg_device_init(&memory);
        printf("%d ", txg_resume(guard, txg_flash_open(&pages, &flash), 0));
        printf("%d ", txg_request(guard, 0, 0, 100000, TXG_FULL_POWER, TXG_NO_POWER, &decision));
    }
}
"""


def test_a_node_sends_on_small_pages_or_else_does_not_boot_as_healthy(tmp_path):
    """An entry takes 864 bytes. Each boot prints how it found the store, and whether it could send."""
    write_folder(DeviceSource(load_device("eu868-node")), tmp_path)
    (tmp_path / "node.c").write_text(NODE)
    sources = "node.c", "txguard_device.c", "txguard_flash.c", guard_object(tmp_path)
    gcc(tmp_path, f"-I{Path(__file__).parent}", *sources, "-o", "node")
    first_power_on, resumed, damaged = 0, 1, 3
    for page_bytes, pages in ((128, 14), (512, 4)):
        assert run(tmp_path / "node", page_bytes, [pages]) == f"{first_power_on} 1 {resumed} 1 "
    assert run(tmp_path / "node", 512, [3]) == f"{damaged} 0 {damaged} 0 "
