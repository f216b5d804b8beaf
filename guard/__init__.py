"""What is allowed: the guard, its rules, device files and the exact audit.

The names below are the public interface. Everything in the modules under it may change.
"""

from guard.api import Guard
from guard.decision import Decision, Status
from guard.device import Device
from guard.errors import InputError
from guard.files.device_file import load_device
from guard.store import FileStore, MemoryStore, PowerCut, Store

__all__ = [
    "Decision",
    "Device",
    "FileStore",
    "Guard",
    "InputError",
    "MemoryStore",
    "PowerCut",
    "Status",
    "Store",
    "load_device",
]
