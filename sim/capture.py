"""The released names of the capture reader, which lives in `sim.logs.capture`."""

from sim.logs.capture import MAX_BYTES, MAX_RECORDS, Capture, Frame, Transmitter, is_capture, read_capture

__all__ = ["MAX_BYTES", "MAX_RECORDS", "Capture", "Frame", "Transmitter", "is_capture", "read_capture"]
