"""How fast captures are read. The target is 30,000 frames a second."""

import gzip
import random
import struct
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import show
from sim.logs.capture.reader import read_capture

FRAMES = 60_000

_AP = bytes.fromhex("020000000001")
_TSFT_FLAGS_CHANNEL = 0b1011
# The presence bit of each rate field, and the field.
_LEGACY = (1 << 2, b"")
_AGGREGATED = (
    (1 << 19, bytes([0x07, 0x04, 7])),
    (1 << 21, struct.pack("<HBBB7x", 0x44, 4, 4, 0x92)),
    (1 << 23, struct.pack("<6H", 0x47FC, 0x7E, 0x2500, 0, 0x1182, 2)),
)


def _record(time_us: int, rate: tuple[int, bytes], mac_header: bytes, length: int) -> bytes:
    bit, field = rate
    present = _TSFT_FLAGS_CHANNEL | bit
    radiotap = struct.pack("<HHIQBBHH", 0, 22 + len(field), present, time_us, 0x10, 48, 5180, 0) + field
    packet = radiotap + mac_header.ljust(length, b"\0")
    return struct.pack("<4I", *divmod(time_us, 1_000_000), len(packet), len(packet)) + packet


def _records() -> Iterator[bytes]:
    """RTS, CTS, an aggregate of one to four frames and a block ack, to each of 20 stations at random."""
    rng = random.Random(1)
    for time_us in range(1000, 2000 * FRAMES, 2000):
        station = bytes([2, 0, 0, 0, 1, rng.randrange(20)])
        yield _record(time_us, _LEGACY, b"\xb4\0\0\0" + station + _AP, 20)
        yield _record(time_us + 44, _LEGACY, b"\xc4\0\0\0" + _AP, 14)
        rate = rng.choice(_AGGREGATED)
        for _ in range(rng.randint(1, 4)):
            yield _record(time_us + 88, rate, b"\x88\0\0\0" + station + _AP, rng.randint(60, 1536))
        yield _record(time_us + 1000, _LEGACY, b"\x94\0\0\0" + _AP + station, 32)


def run() -> dict[str, float]:
    """Frames read in a second of processor time, by file format."""
    records = _records()
    content = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 127)
    content += b"".join(next(records) for _ in range(FRAMES))
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, packed in (("pcap", content), ("pcap.gz", gzip.compress(content, compresslevel=1))):
            path = Path(folder, f"air.{name}")
            path.write_bytes(packed)
            start_s = time.process_time()
            capture = read_capture(path)
            figures[f"capture import, {name} (frames/s)"] = FRAMES / (time.process_time() - start_s)
            if capture.warnings[1:] or capture.untimed:  # the first is about HE's packet extension
                raise RuntimeError(f"the benchmark's capture was misread: {capture.warnings}")
    return figures


if __name__ == "__main__":
    show(run())
