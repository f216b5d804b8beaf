"""The plugin as a user meets it: through its entry point, in a pytest of its own."""

import os
import subprocess
import sys

USER_TESTS = """
import sys

def test_nothing_heavy_is_loaded():
    assert not {"numpy", "pydantic", "serial", "typer", "guard", "sim", "hil"} & set(sys.modules)

def test_bench(txguard_bench):
    assert txguard_bench.run(duration="2s").compliant

def test_never_reached():
    pass
"""


def user_pytest(folder, *options):
    (folder / "test_mine.py").write_text(USER_TESTS)
    arguments = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", *options]
    env = os.environ | {"PYTEST_ADDOPTS": ""}
    return subprocess.run(arguments, cwd=folder, env=env, capture_output=True, text=True, check=False)


def test_stubs_are_the_default_and_the_summary_says_so(tmp_path):
    done = user_pytest(tmp_path)
    assert "3 passed" in done.stdout
    assert "ran on stubs, not on hardware" in done.stdout


def test_a_radio_that_may_be_on_ends_the_session(tmp_path):
    done = user_pytest(tmp_path, "--txguard-port", "bt=dtm@stub://dtm?unplug=1")
    assert done.returncode == 3
    assert "1 passed" in done.stdout
    assert "may still be on" in done.stdout


def test_strict_fails_a_run_that_rests_on_an_assumption(tmp_path):
    done = user_pytest(tmp_path, "--txguard-strict", "--txguard-meter", "stub://nrp")
    assert "1 failed, 2 passed" in done.stdout
    assert "of a 30 min window" in done.stdout
    assert "commanded, not measured" not in done.stdout
