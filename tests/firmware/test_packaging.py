"""An export as a library: its build files, its version, and two devices in one image."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.support import require_tool

ROOT = Path(__file__).parents[2]
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]

PRODUCT = """
cmake_minimum_required(VERSION 3.13)
project(product C)
add_subdirectory(out)
add_executable(product main.c)
target_compile_options(product PRIVATE -Wall -Wextra -Werror)
target_link_libraries(product PRIVATE txguard::txguard)
"""
# Both devices have a radio `bt`, under different numbers.
TWO_DEVICES = """
#include <stdio.h>
#include "txguard_device.h"
#include "txguard_device_kit.h"
#include "txguard_flash.h"

int main(void) {
    static txg_device_t gateway;
    static txg_kit_device_t kit;
    printf("%d ", txg_power_limit(txg_device_init(&gateway), 0, TXG_MODE_BT, 1000));
    printf("%d ", txg_power_limit(txg_kit_device_init(&kit), 0, TXG_KIT_MODE_BT, 1000));
    printf("%d %d", TXG_DEVICE_ID != TXG_KIT_DEVICE_ID, TXG_FLASH_ENTRY_BYTES(300));
    return 0;
}
"""


def export(cli, device="gateway", *options):
    return cli("export", device, "--format", "c", "--out", "out", "--json", *options)


def cmake(*arguments):
    done = subprocess.run([require_tool("cmake"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_cmake_links_two_devices_into_one_image(cli):
    assert export(cli).status == 0
    assert export(cli, "devkit", "--prefix", "kit").status == 0
    Path("CMakeLists.txt").write_text(PRODUCT)
    Path("main.c").write_text(TWO_DEVICES)
    assert "Warning" not in cmake("-S", ".", "-B", "build")
    cmake("--build", "build")
    assert subprocess.check_output(["build/product"], text=True) == "1200 800 1 336"


ESP_IDF = "CMakeLists.txt", ["idf_build_get_property", "idf_component_register"]
ZEPHYR = (
    "zephyr/CMakeLists.txt",
    ["zephyr_library_named", "zephyr_library_sources", "zephyr_include_directories"],
)


@pytest.mark.parametrize(
    ("file", "commands", "settings", "port"),
    [
        (*ESP_IDF, "ESP_PLATFORM", None),
        (*ESP_IDF, "ESP_PLATFORM idf_path", "esp_idf"),
        (*ZEPHYR, "CONFIG_TXGUARD", None),
        (*ZEPHYR, "CONFIG_TXGUARD CONFIG_TXGUARD_PORT", "zephyr"),
    ],
)
def test_the_sdks_are_given_every_source(cli, file, commands, settings, port):
    """No SDK runs here: its commands only print. ESP-IDF too reads a component as a script first."""
    export(cli)
    Path("idf/components/esp_partition").mkdir(parents=True)
    lines = [f'macro({name})\nmessage("${{ARGN}}")\nendmacro()' for name in commands]
    lines += [f'set({name} "{Path("idf").resolve()}")' for name in settings.split()]
    Path("sdk.cmake").write_text("\n".join([*lines, f"include(out/{file})"]))
    given = re.findall(r"\w+\.c\b", cmake("-P", "sdk.cmake"))
    ported = ["txguard_port.c", f"txguard_{port}.c"] if port else []
    assert sorted(given) == sorted(["txguard.c", "txguard_device.c", "txguard_flash.c", *ported])


def test_the_export_carries_the_licence_and_one_version(cli):
    export(cli)
    assert Path("out/LICENSE").read_text() == (ROOT / "LICENSE").read_text()
    assert json.loads(Path("out/library.json").read_text())["version"] == VERSION
    assert f'version: "{VERSION}"' in Path("out/idf_component.yml").read_text()
    assert f"\nversion={VERSION}\n" in Path("out/library.properties").read_text()
    header = Path("out/txguard.h").read_text()
    assert re.findall(r"#define TXG_VERSION\w* (.*)", header) == [f'"{VERSION}"', *VERSION.split(".")]
    assert f"VERSION {VERSION} " in Path("out/CMakeLists.txt").read_text()


def test_a_users_own_build_file_is_kept(cli):
    assert export(cli).json["warnings"] == export(cli).json["warnings"] == []
    Path("out/CMakeLists.txt").write_text("mine")
    done = export(cli)
    assert done.json["warnings"] == ["out/CMakeLists.txt is kept as it is, since no export wrote it"]
    assert "CMakeLists.txt" not in done.json["files"]
    assert Path("out/CMakeLists.txt").read_text() == "mine"


def test_an_edited_example_survives_its_own_export(cli):
    export(cli)
    device = Path("out/examples/wifi_period.toml")
    device.write_text(edited := device.read_text().replace("plimit_dbm = 14", "plimit_dbm = 15"))
    assert export(cli, device).status == 0
    assert device.read_text() == edited


def test_a_device_that_an_older_guard_left_is_named(cli):
    export(cli)
    header = Path("out/txguard.h")
    header.write_text(header.read_text() + "// older\n")
    [warning] = export(cli, "gateway", "--prefix", "b").json["warnings"]
    assert warning.startswith("out/txguard_device.c was exported with another version")


@pytest.mark.parametrize("prefix", ["../x", "A", "a_b", "1a", "é", "a\n", "x" * 13])
def test_a_prefix_that_is_no_name_is_refused(cli, prefix):
    done = export(cli, "gateway", "--prefix", prefix)
    assert done.status == 2
    assert "--prefix" in done.err
    assert not Path("out").exists()
