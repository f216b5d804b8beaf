"""The stubs' own records as a log, packet by packet, for the audit."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from guard import Device
from guard.log import Batch, Row
from hil.stubs import Emission

_CHUNK_US = 60_000_000


def radiated_log(
    device: Device, records: Mapping[tuple[str, ...], Sequence[Emission]], rows: Sequence[Row], end_us: int
) -> Iterator[Batch]:
    """`records` are by the radios of each stub. Times, powers and lengths are the stubs'.

    A stub cannot know the mode or the state, so those are taken from the burst that was last commanded.
    """
    chunks = defaultdict(list)  # by their start: the emissions that reach into each, with mode and state
    for radios, record in records.items():
        own = [row for row in rows if device.modes[row[2]].radio in radios]
        for emission in record:
            latest = bisect_right(own, emission.start_us, key=lambda row: row[0]) - 1
            _, _, mode, state, _ = own[max(latest, 0)]
            first_us = emission.start_us // _CHUNK_US * _CHUNK_US
            for from_us in range(first_us, emission.until_us(end_us), _CHUNK_US):
                chunks[from_us].append((emission, mode, state))
    for from_us in sorted(chunks):
        parts = [_packets(*entry, from_us, end_us) for entry in chunks[from_us]]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        yield Batch._make(column[order] for column in columns)


def _packets(emission: Emission, mode: int, state: int, from_us: int, end_us: int) -> Batch:
    """Those that start in one chunk."""
    until_us = emission.until_us(end_us)
    first_us = max(emission.start_us, from_us + (emission.start_us - from_us) % emission.period_us)
    start_us = np.arange(first_us, min(until_us, from_us + _CHUNK_US), emission.period_us, dtype=np.int64)
    duration_us = np.minimum(until_us - start_us, emission.packet_us)
    return Batch._make(np.broadcast_arrays(start_us, duration_us, mode, state, float(emission.power_dbm)))
