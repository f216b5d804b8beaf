import re
from dataclasses import replace

import pytest

from guard import load_device
from guard.device import BackoffRow
from guard.files.rewrite import file_of, write_tables

TOP = '# Gerät, 5 µs\nrules = ["fcc-mpe-general"]\ndistance_cm   =  20  # measured\n'
KEYS = 'kind = "wifi"\nband_mhz = 2437\npower_dbm = 20.00\n'
INLINE = 'kind = "wifi", band_mhz = 2437, power_dbm = 20'
OTHER = f"\n# The other radio\n[radios.b]\n{KEYS}backoff = [ {{used=0.5, db=1}} ] # stays\n"
ROWS = (BackoffRow(0, 1), BackoffRow(0.55, 2.25), BackoffRow(0.9, 6))
MANY_LINES = "backoff = [ # one\n { used = 0.2, db = 1 }, # two\n # three\n]\n"
ROW_TABLES = "[[radios.a.backoff]] # one\nused = 0.2 # two\ndb = 1\n# three\n"
ROW_TABLES += "[[ radios.a.backoff ]]\nused = 0.3\ndb = 2\n"
LAYOUTS = {
    "no table": f"[radios.a]\n{KEYS}{OTHER}",
    "one line": f"[radios.a]\nbackoff = [{{ used = 0.2, db = 1 }}]  # by hand\n{KEYS}{OTHER}",
    "many lines": f"[radios.a]\n{KEYS}{MANY_LINES}{OTHER}",
    "row tables": f"[radios.a]\n{KEYS}{ROW_TABLES}{OTHER}",
    "row tables apart": f"[radios.a]\n{KEYS}{OTHER}{ROW_TABLES}",
    "modes": f"[radios.a]\n{KEYS}\n# A mode\n[radios.a.modes.x]\ngain_dbi = 1\n{OTHER}",
    "modes apart": f"[radios.a]\n{KEYS}{OTHER}\n[radios.a.modes.x] # late\ngain_dbi = 1\n",
    "modes first": f"[radios.a.modes.x]\ngain_dbi = 1\n[radios.a]\n{KEYS}{OTHER}",
    "inline radio": f"[radios]\na = {{ {INLINE} }} # short\n{OTHER}",
    "inline with table": f"[radios]\na = {{ {INLINE}, backoff = [{{ used = 0.2, db = 1 }}] }}\n{OTHER}",
    "dotted keys": "".join(f"radios.a.{line}\n" for line in KEYS.splitlines()) + OTHER,
    "dotted in radios": "[radios]\n" + "".join(f"a.{line}\n" for line in KEYS.splitlines()) + OTHER,
    "no last newline": f'{OTHER}[radios."a"]\n{KEYS.rstrip()}',
}


def rewrite(tmp_path, data, rows):
    (tmp_path / "in.toml").write_bytes(data)
    device = load_device(tmp_path / "in.toml")
    tuned = device.with_backoff({"a": rows, "b": device.radios["b"].backoff})
    write_tables(file_of(device), tmp_path / "out.toml", tuned)
    assert load_device(tmp_path / "out.toml").radios["a"].backoff == rows
    return (tmp_path / "out.toml").read_bytes()


@pytest.mark.parametrize("rows", [(), ROWS[:1], ROWS])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_table_changes(tmp_path, layout, rows):
    before = TOP + LAYOUTS[layout]
    after = rewrite(tmp_path, before.encode(), rows).decode()
    assert sorted(re.findall("#.*", after)) == sorted(re.findall("#.*", before))
    assert OTHER in after
    kept = iter(after.splitlines())
    assert all(
        line in kept for line in before.splitlines() if not re.search(r"backoff|used|db|three|{|^]", line)
    )


def test_a_new_table_stays_with_its_radio(tmp_path):
    after = rewrite(tmp_path, (TOP + LAYOUTS["no table"]).encode(), ROWS[:1]).decode()
    assert after == f"{TOP}[radios.a]\n{KEYS}backoff = [{{ used = 0, db = 1 }}]\n{OTHER}"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_and_line_ends_are_kept(tmp_path, encoding, newline):
    text = TOP + LAYOUTS["one line"]
    plain = rewrite(tmp_path, text.encode(), ROWS).decode()
    found = rewrite(tmp_path, text.replace("\n", newline).encode(encoding), ROWS)
    assert found == plain.replace("\n", newline).encode(encoding)


def test_a_bundled_device_is_copied(tmp_path):
    device = load_device("gateway")
    write_tables(file_of(device), tmp_path / "out.toml", device.with_backoff({"bt": ROWS}))
    assert load_device(tmp_path / "out.toml").radios["bt"].backoff == ROWS
    assert "# enough to send without pause" in (tmp_path / "out.toml").read_text(encoding="utf-8")


ROW = "[{ used = 0.2, db = 1 }]"
STATES = {
    "no table": "[states.s]\ndistance_cm = 30\n",
    "dotted table": f"[states.s]\nbackoff.a = {ROW} # one\ndistance_cm = 30\n",
    "dotted tables": f"[states.s]\nbackoff.b = {ROW}\ndistance_cm = 30\nbackoff.a = {ROW}\n",
    "inline table": f"[states.s]\ndistance_cm = 30\nbackoff = {{ a = {ROW} }} # one\n",
    "own table": f"[states.s]\ndistance_cm = 30\n[states.s.backoff] # one\na = {ROW}\n",
    "row tables": "[states.s]\ndistance_cm = 30\n[[states.s.backoff.a]] # one\nused = 0.2\ndb = 1\n",
    "inline state": "[states]\ns = { distance_cm = 30 } # one\n",
    "only a table within": "[states.s.floor_dbm]\na = 5\n",
}


@pytest.mark.parametrize("tables", [{}, {"a": ()}, {"a": ROWS, "b": ROWS[:1]}])
@pytest.mark.parametrize("layout", STATES)
def test_tables_by_state_and_yielding_are_written(tmp_path, layout, tables):
    before = f"{TOP}[radios.a]\n{KEYS}{OTHER}{STATES[layout]}\n# The next\n[states.t]\ndistance_cm = 40\n"
    path = tmp_path / "device.toml"
    path.write_text(before, encoding="utf-8")
    device = load_device(path)
    radios = device.radios | {"a": replace(device.radios["a"], backoff_yields=True)}
    tuned = replace(
        device, radios=radios, states=device.states | {"s": replace(device.states["s"], backoff=tables)}
    )
    write_tables(file_of(device), path, tuned)
    assert load_device(path) == tuned
    assert path.read_text(encoding="utf-8").endswith("# The next\n[states.t]\ndistance_cm = 40\n")
