"""Devices whose powers are given in mW, as the rules state their limits."""

import math

from guard.errors import Assumption
from guard.evaluation import evaluate
from tests.support import device_from


def dbm(power_mw):
    return 10 * math.log10(power_mw)


def radio(name, band_mhz, power_mw, extra="", gain_dbi=2.15):
    """With the gain of a dipole, its ERP is `power_mw`."""
    keys = f'kind = "srd"\nband_mhz = {band_mhz!r}\npower_dbm = {dbm(power_mw)!r}\ngain_dbi = {gain_dbi}'
    return f"[radios.{name}]\n{keys}\n{extra}\n"


def under(rule, *radios, top=""):
    return device_from(f'rules = ["{rule}"]\n{top}\n' + "".join(radios))


def evaluated(device):
    return evaluate(device).rules[device.rules[0]]["default"]


def assumed(warnings):
    return [warning for warning in warnings if isinstance(warning, Assumption)]
