"""The released names of the reader of networks' exports, which lives in `sim.logs.uplinks`."""

from sim.logs.uplinks.objects import is_uplink_log
from sim.logs.uplinks.reader import Uplinks, read_uplinks

__all__ = ["Uplinks", "is_uplink_log", "read_uplinks"]
