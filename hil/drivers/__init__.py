"""Drivers: each board's protocol, free of I/O."""

from hil.drivers.base import Driver, Level, Options, Tuning
from hil.drivers.dtm import DtmDriver
from hil.drivers.esp import EspDriver
from hil.drivers.hci import HciDriver
from hil.drivers.line import Line, Talk
from hil.drivers.nrf70 import Nrf70Driver
from hil.drivers.rn2483 import Rn2483Driver

__all__ = ["DRIVERS", "Driver", "Level", "Line", "Options", "Talk", "Tuning"]

DRIVERS: dict[str, type[Driver]] = {
    "dtm": DtmDriver,
    "esp-cert-test": EspDriver,
    "hci": HciDriver,
    "nrf70": Nrf70Driver,
    "rn2483": Rn2483Driver,
}
