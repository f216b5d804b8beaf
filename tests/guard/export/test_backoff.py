import csv
import json

import pytest

from guard import Guard
from guard.export.backoff import as_csv, as_json
from tests.sim.scenario.support import device, radio

WORN = "[states.worn]\nbackoff.a = [{ used = 0, db = 2 }, { used = 0.5, db = 6 }]\n"


def test_tables_by_state_and_yielding_reach_both_formats():
    target = device(radio("a", "backoff = [{ used = 0.8, db = 1 }]\nbackoff_yields = true"), WORN)
    rows = csv.DictReader(as_csv(target).splitlines())
    assert [(row["state"], row["used"], row["power_dbm"], row["yields"]) for row in rows] == [
        ("default", "0.0", "30.0", "true"),
        ("default", "0.8", "29.0", "true"),
        ("worn", "0.0", "28.0", "true"),
        ("worn", "0.5", "24.0", "true"),
    ]
    found = json.loads(as_json(target))["radios"]["a"]
    assert found["backoff_yields"]
    assert found["states"]["worn"]["modes"]["default"]["row_powers_dbm"] == [28, 24]


@pytest.mark.parametrize(
    ("keys", "power_dbm"),
    [
        ("", 23),
        ("floor_dbm = 24.9", 25),
        ("levels_dbm = [30, 24, 19.9]", 19.9),
        ("min_power_dbm = 26", None),
        ("min_power_dbm = 26\nbackoff_yields = true", 26),
    ],
)
def test_a_rows_power_is_what_the_guard_grants(keys, power_dbm):
    target = device(radio("a", f"backoff = [{{ used = 0, db = 7 }}]\n{keys}"))
    assert json.loads(as_json(target))["radios"]["a"]["modes"]["default"]["row_powers_dbm"] == [power_dbm]
    assert Guard(target).request(0, "a", 1000).power_dbm == power_dbm
