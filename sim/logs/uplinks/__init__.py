"""A sender's airtime, from what a LoRaWAN network or gateway logged."""

from sim.logs.uplinks.objects import is_uplink_log
from sim.logs.uplinks.reader import Uplinks, read_uplinks

__all__ = ["Uplinks", "is_uplink_log", "read_uplinks"]
