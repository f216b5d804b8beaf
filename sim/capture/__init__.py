"""One device's airtime, from a monitor-mode WiFi capture."""

from sim.capture.container import MAX_BYTES, MAX_RECORDS, is_capture
from sim.capture.reader import Capture, Frame, read_capture
from sim.capture.transmitters import Transmitter

__all__ = ["MAX_BYTES", "MAX_RECORDS", "Capture", "Frame", "Transmitter", "is_capture", "read_capture"]
