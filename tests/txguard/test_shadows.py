"""Projects that have a `guard`, `sim` or `hil` of their own."""

import subprocess
import sys

import pytest

from tests.txguard.test_plugin import user_pytest

OWN_TESTS = """
import hil

def test_own():
    assert hil.MINE

def test_bench(txguard_bench):
    pass

def test_radio(txguard_radio):
    pass
"""


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("module", "tests"),
    [("tests/hil/__init__.py", "tests/hil"), ("hil.py", "."), ("hil/__init__.py", "tests")],
)
def test_only_our_fixtures_fail_beside_a_hil_of_the_users(tmp_path, module, tests):
    for name, text in {module: "MINE = True", f"{tests}/test_own.py": OWN_TESTS}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert user_pytest(tmp_path, "-k", "test_own and not bench and not radio").returncode == 0
    done = user_pytest(tmp_path, f"{tests}/test_own.py")
    assert "1 passed, 2 errors" in done.stdout
    assert (
        f"{tmp_path / module.removesuffix('/__init__.py')} hides txguard's own package `hil`" in done.stdout
    )


@pytest.mark.parametrize("name", ["guard", "sim", "hil"])
def test_the_command_names_the_module_without_running_it(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("print('ran')")
    done = python(tmp_path, "-m", "txguard", "devices")
    assert (done.returncode, done.stdout) == (2, "")
    [line] = done.stderr.splitlines()
    assert f"{name}.py hides" in line
    assert "rename it" in line


def test_a_plain_folder_hides_nothing(tmp_path):
    (tmp_path / "sim").mkdir()
    assert python(tmp_path, "-m", "txguard", "devices").returncode == 0


def test_a_python_function_names_the_module(tmp_path):
    (tmp_path / "sim.py").write_text("")
    last_line = python(tmp_path, "-c", "from txguard import simulate").stderr.splitlines()[-1]
    assert "sim.py hides txguard's own package `sim`" in last_line


def test_the_python_functions_need_no_hil(tmp_path):
    (tmp_path / "hil.py").write_text("")
    assert python(tmp_path, "-c", "import txguard; txguard.evaluate('gateway')").returncode == 0
