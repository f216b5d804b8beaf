"""`txguard export --format c` and `--format vectors`."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from guard import InputError, load_device, steps
from guard.device import BackoffRow
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from guard.export.c.names import identifiers, quoted
from guard.steps import bottom_step
from guard.units import steps_down
from tests.compiling import gcc
from tests.support import device_from, fcc_device, fcc_toml, radio_toml, require_tool

GATEWAY = DeviceSource(load_device("gateway"))
NASTY = [
    "*/ x /*",
    "a\n#error",
    "b\\",
    "c??/",
    '"); //',
    "wi-fi",
    "wi fi",
    "WI_FI__6",
    "无线",
    "²",
    "\u202e\0",
]


def files(folder):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_examples_in_the_readme_and_the_manual_compile(cli):
    done = cli("export", "gateway", "--format", "c", "--out", "out", "--json")
    assert {f"out/{name}" for name in done.json["files"]} == set(files("out"))
    for page in (Path("out/README.md"), Path(__file__).parents[2] / "docs" / "firmware.md"):
        Path("out/example.c").write_text("".join(re.findall(r"```c\n(.*?)```", page.read_text(), re.S)))
        assert "txg_decide" in Path("out/example.c").read_text()
        gcc("out", "-Iports", "-fsyntax-only", "example.c")


def test_on_cortex_m4_the_core_has_no_globals_and_needs_no_library(tmp_path):
    require_tool("arm-none-eabi-gcc")
    write_folder(GATEWAY, tmp_path)
    flags = ["-std=c99", "-Os", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=soft", "-ffreestanding", "-c"]
    subprocess.run(["arm-none-eabi-gcc", *flags, "txguard.c", "txguard_device.c"], cwd=tmp_path, check=True)
    listing = subprocess.check_output(
        ["arm-none-eabi-nm", "txguard.o", "txguard_device.o"], cwd=tmp_path, text=True
    )
    symbols = re.findall(r" (\w) (\S+)$", listing, re.M)
    # A float or a 64-bit division would show as a call into the compiler's library.
    assert {name for kind, name in symbols if kind == "U"} <= {"memset", "memcpy"}
    assert {kind for kind, _ in symbols} <= set("UTtRr")
    assert all(name.startswith("txg_") for kind, name in symbols if kind in "TR")


def test_names_stay_in_their_identifiers_and_comments(tmp_path):
    radio = {"kind": "wifi", "band_mhz": 2437, "power_dbm": 20}
    data = {
        "name": "".join(NASTY),
        "rules": ["fcc-mpe-general"],
        "distance_cm": 20,
        "radios": dict.fromkeys(NASTY, radio) | {"m": radio | {"modes": {name: {} for name in NASTY}}},
        "states": {name: {"distance_cm": 30} for name in NASTY},
    }
    source = DeviceSource(device_from(tomlkit.dumps(data)))
    write_folder(source, tmp_path)
    gcc(tmp_path, "-fsyntax-only", "txguard_device.c")
    assert (source.header() + source.source()).isascii()
    assert source.header().count("    TXG_STATE_") == len(NASTY) + 1


@given(st.lists(st.text("aA_ 1²\n*/?\\", max_size=4) | st.sampled_from(NASTY), max_size=12))
def test_any_names_give_distinct_identifiers_and_one_line_comments(names):
    found = identifiers("TXG_MODE", names)
    assert len(set(found)) == len(names)
    assert all(re.fullmatch(r"TXG_MODE_[A-Z0-9_]{1,50}", name) for name in found)
    assert all(re.fullmatch(r'"[ -~]*"', quoted(n)) and not set(quoted(n)) & set("\\*?") for n in names)


@given(st.integers(-10_000, 90_000), st.integers(-30_000, 3000))
def test_hundredths_of_a_dbm_pick_the_steps_that_floats_do(power_mdbm, change_mdb):
    mode = replace(GATEWAY.device.modes[0], power_dbm=power_mdbm / 1000)
    full, asked_dbm = steps.full_cdbm(mode), (power_mdbm + change_mdb) / 1000
    assert full == power_mdbm // 10
    assert -((steps.at_most_cdbm(mode, asked_dbm) - full) // 25) == steps_down(mode.power_dbm - asked_dbm)
    assert (full - steps.at_least_cdbm(mode, asked_dbm)) // 25 == bottom_step(mode, asked_dbm)


def test_the_id_follows_every_table_and_not_the_title():
    device = fcc_device(radio_toml("a", 2), radio_toml("b", 2))
    variants = [
        device,
        device.with_backoff({"a": (BackoffRow(0.5, 1),)}),
        device.with_backoff({"a": (BackoffRow(0.5, 1.25),)}),
        replace(device, exclusive=(("a", "b"),)),
        replace(device, store_writes=64),
        fcc_device(radio_toml("a", 2, "min_power_dbm = 11"), radio_toml("b", 2)),
    ]
    assert len({DeviceSource(variant).id for variant in variants}) == len(variants)
    assert DeviceSource(replace(device, name="other", file="other.toml")).id == DeviceSource(device).id


@pytest.mark.parametrize("format_name", ["c", "vectors"])
def test_a_price_that_would_overflow_is_refused(cli, format_name):
    Path("hot.toml").write_text(fcc_toml(radio_toml("wifi", 20_000)))
    done = cli("export", "hot.toml", "--format", format_name, "--out", "out")
    assert done.status == 2
    assert "hot.toml: radios.wifi: wifi/default is 20,000 times the limit" in done.err
    assert list(files(".")) == ["hot.toml"]


def test_an_export_says_what_its_store_costs(cli):
    shown = cli("export", "gateway", "--format", "c", "--out", "out")
    store = cli("export", "gateway", "--format", "c", "--out", "out", "--json").json["store"]
    # Twelve entries of 336 bytes fit a page, so two pages take 240,000 writes.
    assert (store["writes_per_day"], store["record_bytes"], store["flash_life_days"]) == (100, 300, 2400)
    said = " ".join(shown.out.split())
    assert all(words in said for words in ("100 writes a day", "6.5 years", "A reset forfeits"))


@pytest.mark.parametrize("format_name", ["c", "vectors", "csv"])
def test_floors_that_cannot_fit_are_refused_unless_an_option_is_the_cause(cli, format_name):
    options = (
        "--format",
        format_name,
        "--out",
        "out",
        "--json",
        *["--requests", 10] * (format_name == "vectors"),
    )
    Path("high.toml").write_text(fcc_toml(radio_toml("wifi", 4, "floor_dbm = 27")))
    refused = cli("export", "high.toml", *options)
    assert (refused.status, Path("out").exists()) == (2, False)
    assert "floor" in refused.err
    Path("fits.toml").write_text(fcc_toml(radio_toml("wifi", 4, "floor_dbm = 21")))
    lowered = cli("export", "fits.toml", "--distance", 10, *options)
    assert lowered.status == 0
    assert any("--distance" in text and "lowered" in text for text in lowered.json["warnings"])


def test_a_window_that_would_overflow_is_refused():
    with pytest.raises(InputError, match="could overflow"):
        DeviceSource(replace(fcc_device(radio_toml("wifi", 2)), window_s=1e7))


def test_a_second_export_replaces_only_its_own_files(cli):
    cli("export", "devkit", "--format", "c", "--out", "out")
    Path("out/reference/board_mine.c").write_text("mine")
    assert cli("export", "gateway", "--format", "c", "--out", "out").status == 0
    assert Path("out/reference/board_mine.c").read_text() == "mine"
    assert GATEWAY.id in Path("out/txguard_device.h").read_text()


@pytest.mark.parametrize("mine", ["out/README.md", "out/reference", "out/txguard.c/x", "out"])
def test_a_users_file_in_the_way_stops_the_export(cli, mine):
    Path(mine).parent.mkdir(parents=True, exist_ok=True)
    Path(mine).write_text("mine")
    assert cli("export", "gateway", "--format", "c", "--out", "out").status == 2
    assert files(".") == {mine: b"mine"}


@pytest.mark.parametrize("exists", [False, True])
def test_a_full_disk_changes_nothing(tmp_path, monkeypatch, exists):
    if exists:
        write_folder(DeviceSource(load_device("devkit")), tmp_path / "out")
    before, write_text = files(tmp_path), Path.write_text

    def failing(path, *arguments, **options):
        if path.name == "txguard_device.h":
            raise OSError(28, "No space left on device")
        write_text(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", failing)
    with pytest.raises(InputError, match="No space"):
        write_folder(GATEWAY, tmp_path / "out")
    assert files(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == exists


def test_vectors_are_seeded_and_the_c_passes_them(cli, host):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli("export", "gateway", "--format", "vectors", "--out", name, "--requests", 500, "--seed", seed)
    a, b, c = (Path(name).read_text() for name in "abc")
    assert a == b != c
    assert a.count("\nrequest ") == 500
    host.agrees(GATEWAY, a)
    assert cli("export", "gateway", "--format", "c", "--out", "d", "--requests", 5).status == 2
