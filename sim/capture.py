"""The released names of the capture reader, which lives in `sim.logs.capture`."""

from sim.logs.capture.container import MAX_BYTES, MAX_RECORDS, is_capture
from sim.logs.capture.reader import Capture, Frame, read_capture
from sim.logs.capture.transmitters import Transmitter

__all__ = ["MAX_BYTES", "MAX_RECORDS", "Capture", "Frame", "Transmitter", "is_capture", "read_capture"]
