"""The shape of the code that the manual promises."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Lowest first: each name may import only those before it. The packages, and then the parts of each.
ORDER = {
    "": "guard sim hil txguard",
    "guard": "errors units files.text files.toml files.output files.bundled kernel policy device decision "
    "log combinations rules budgets steps compile audit evaluation files.device_schema "
    "files.device_faults files.device_rules files.device_file files.rewrite "
    "flash store_lock store native reasons api export powertable",
    "sim": "airtime logs capture uplinks link gate traffic scenario loading tally air senders engine "
    "resets unguarded simulation service advice parallel worstcase validation tuning sweep",
    "hil": "errors drivers stubs bench link result meter run conform",
    "txguard": "shadows powertable render commands plugin cli __main__",
}


def sources(name):
    path = ROOT / name.replace(".", "/")
    return list(path.rglob("*.py")) if path.is_dir() else [path.with_suffix(".py")]


def nodes(name):
    return [node for path in sources(name) for node in ast.walk(ast.parse(path.read_bytes()))]


def imports(name):
    """Those inside functions too. `from a import b` counts as `a.b`."""
    found = nodes(name)
    plain = {alias.name for node in found if isinstance(node, ast.Import) for alias in node.names}
    starts = [node for node in found if isinstance(node, ast.ImportFrom)]
    assert not any(node.level for node in starts), "a relative import would escape this test"
    return plain | {f"{node.module}.{alias.name}" for node in starts for alias in node.names}


def within(names, packages):
    return {name for name in names if any(f"{name}.".startswith(f"{package}.") for package in packages)}


@pytest.mark.parametrize("package", ORDER)
def test_imports_run_one_way(package):
    parts = [f"{package}.{part}".lstrip(".") for part in ORDER[package].split()]
    wrong = {part: within(imports(part), parts[index + 1 :]) for index, part in enumerate(parts)}
    assert {part: names for part, names in wrong.items() if names} == {}


@pytest.mark.parametrize("package", ORDER[""].split())
def test_the_order_names_every_part(package):
    paths = [
        *(ROOT / package).glob("*.py"),
        *(path.parent for path in (ROOT / package).glob("*/__init__.py")),
    ]
    assert {path.stem for path in paths} - {"__init__"} == {
        part.partition(".")[0] for part in ORDER[package].split()
    }


def test_sheets_know_nothing_of_radios():
    ours = within(imports("sim.logs.sheets"), ["guard", "sim"])
    assert ours == within(ours, ["guard.errors", "guard.units", "guard.files.text", "sim.logs.sheets"])


@pytest.mark.parametrize("core", ["guard.kernel", "guard.policy"])
def test_the_core_is_integers_only(core):
    allowed = ["guard.kernel", core, "bisect", "collections.abc", "dataclasses", "struct", "typing", "zlib"]
    assert imports(core) == within(imports(core), allowed)
    for node in nodes(core):
        assert not isinstance(node, ast.Div)
        assert not (isinstance(node, ast.Constant) and isinstance(node.value, float))


def test_the_audit_shares_nothing_with_the_core():
    assert not within(imports("guard.audit"), ["guard.kernel", "guard.policy", "guard.compile", "guard.api"])


def test_starting_the_command_imports_nothing_heavy():
    code = "import sys, txguard.commands.app; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"matplotlib", "scipy", "jinja2", "openpyxl", "dask", "distributed"}
