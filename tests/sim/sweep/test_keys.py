import pytest

from guard import InputError
from guard.files.toml import TomlFile
from sim.sweep.keys import altered, resolve
from tests.support import fcc_toml, radio_toml

RADIOS = (
    radio_toml("w1", 1, "backoff = [{ used = 0.5, db = 1 }]"),
    radio_toml('"w2.4"', 1),
    radio_toml("bt", 1),
)
DEVICE = TomlFile.parse(fcc_toml(*RADIOS), "d.toml")
SCENARIO = TomlFile.parse('[every.wifi]\ntraffic = "saturated"', "s.toml")


@pytest.mark.parametrize(
    ("key", "in_scenario", "paths"),
    [
        ("window_s", False, [("window_s",)]),
        ("radios.w*.reserve", False, [("radios", "w1", "reserve"), ("radios", "w2.4", "reserve")]),
        ('radios."w2.4".gain_dbi', False, [("radios", "w2.4", "gain_dbi")]),
        ("radios.w1.backoff[1].db", False, [("radios", "w1", "backoff", 0, "db")]),
        ("load", True, [("load",)]),
        ("radios.w1.path_loss_db", True, [("radios", "w1", "path_loss_db")]),
        ("every.bt.per_s", True, [("every", "bt", "per_s")]),
        ("scenario.name", True, [("name",)]),
    ],
)
def test_a_key_finds_its_file(key, in_scenario, paths):
    assert resolve(key, DEVICE, SCENARIO) == (in_scenario, tuple(paths))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("distance", "Did you mean 'distance_cm'"),
        ("radios.w1.path_loss", "Did you mean 'path_loss_db'"),
        ("radios.btt.gain_dbi", "Did you mean 'bt'"),
        ("radios.w1.modes.fast.gain_dbi", "has no 'fast'"),
        ("radios.w1.backoff[0].db", r"has no '\[0\]'"),
        ("distance_cm.x", "distance_cm has no 'x'"),
        ("radios..gain_dbi", "not a dotted key"),
        ("load", "Name one with --traffic"),
    ],
)
def test_a_wrong_key_is_told_apart(key, message):
    with pytest.raises(InputError, match=message):
        resolve(key, DEVICE, None)


def test_altering_adds_tables_and_leaves_the_original():
    changed = altered(SCENARIO, [(("every", "bt", "per_s"), 2)])
    assert changed.data == {"every": {"wifi": {"traffic": "saturated"}, "bt": {"per_s": 2}}}
    assert list(SCENARIO.data["every"]) == ["wifi"]
