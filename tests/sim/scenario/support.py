"""Scenarios for tests."""

from guard.files.toml import TomlFile
from sim.scenario import parse_scenario
from sim.simulation import audited_run
from tests.support import device_from

# 802.11a over this path arrives at -60 dBm from a `radio`: 5 dB more than 54 Mbit/s needs.
STRONG = 'phy = "802.11a"\npath_loss_db = 90'


def radio(name, extra="", kind="wifi", band_mhz=5180):
    """30 dBm and no gain."""
    return f'[radios.{name}]\nkind = "{kind}"\nband_mhz = {band_mhz}\npower_dbm = 30\ngain_dbi = 0\n{extra}\n'


def device_toml(*radios, ratio=0.01, top=""):
    """Each radio is at `ratio` times the FCC's limit of 1 mW/cm², which 1 W reaches at 8.92 cm."""
    return f'rules = ["fcc-mpe-general"]\ndistance_cm = {8.9206 / ratio**0.5}\n{top}\n' + "".join(radios)


def device(*radios, **more):
    return device_from(device_toml(*radios, **more))


def scenario_from(text, target, seed=0):
    return parse_scenario(TomlFile.parse(text, "test.toml"), target, seed)


def play(target, scenario):
    """The run, and its transmissions as rows."""
    rows = []
    run = audited_run(target, None, scenario, scenario.duration_us, lambda b: rows.extend(b.rows()))
    return run, rows
