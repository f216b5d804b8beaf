"""Small captures, byte by byte, from the formats' own descriptions."""

import struct

AP, STATION, OTHER = "02:00:00:00:00:0a", "02:00:00:00:00:0b", "02:00:00:00:00:0c"
EVERYONE = "ff:ff:ff:ff:ff:ff"
EPOCH_US = 1_700_000_000_000_000


def frame(control, receiver, sender="", length=14):
    addresses = bytes.fromhex((receiver + sender).replace(":", ""))
    return (bytes([control, 0, 0, 0]) + addresses).ljust(length, b"\0")


def data(sender=AP, receiver=STATION, length=1536):
    return frame(0x88, receiver, sender, length)


def ack(receiver):
    return frame(0xD4, receiver)


def cts(receiver):
    return frame(0xC4, receiver)


def rts(sender, receiver):
    return frame(0xB4, receiver, sender, 20)


def radiotap(rate=54, *, flags=0x10, tsft=None, mhz=2437, channel_flags=0, more_words=0, **extra):
    """Extras are `power`, `retries`, `mcs`, `ampdu`, `vht` and `he`; a rate field replaces `rate`."""
    if extra.keys() & {"mcs", "vht", "he"}:
        rate = None
    fields = [
        (0, 8, "Q", tsft),
        (1, 1, "B", flags),
        (2, 1, "B", None if rate is None else round(2 * rate)),
        (3, 2, "HH", None if mhz is None else (mhz, channel_flags)),
        (10, 1, "b", extra.get("power")),
        (17, 1, "B", extra.get("retries")),
        (19, 1, "3B", extra.get("mcs")),
        (20, 4, "IH2x", extra.get("ampdu")),
        (21, 2, "HBBB3xBB2x", extra.get("vht")),
        (23, 2, "6H", extra.get("he")),
    ]
    present = 1 << 31 if more_words else 0
    body = b"".join(struct.pack("<I", 1 << 31 if left else 0) for left in reversed(range(more_words)))
    for bit, alignment, layout, value in fields:
        if value is not None:
            present |= 1 << bit
            body += bytes(-len(body) % alignment)
            body += struct.pack("<" + layout, *(value if isinstance(value, tuple) else (value,)))
    return struct.pack("<HHI", 0, 8 + len(body), present) + body


def pcap(records, order="<", nanoseconds=False, link_type=127, snap=65535):
    """`records` are (time in us, bytes)."""
    out = struct.pack(order + "IHH8xII", 0xA1B23C4D if nanoseconds else 0xA1B2C3D4, 2, 4, snap, link_type)
    for time_us, packet in records:
        seconds, us = divmod(EPOCH_US + time_us, 10**6)
        ticks = us * 1000 if nanoseconds else us
        out += struct.pack(order + "4I", seconds, ticks, len(packet[:snap]), len(packet)) + packet[:snap]
    return out


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type=127, tsresol=None, offset_s=None, order="<"):
    options = b"" if tsresol is None else struct.pack(order + "HHB3x", 9, 1, tsresol)
    options += b"" if offset_s is None else struct.pack(order + "HHq", 14, 8, offset_s)
    return block(1, struct.pack(order + "H2xI", link_type, 0) + options, order)


def packet(ticks, content, index=0, order="<"):
    header = struct.pack(order + "5I", index, *divmod(ticks, 1 << 32), len(content), len(content))
    return block(6, header + content, order)


def pcapng(records, order="<"):
    packets = b"".join(packet(EPOCH_US + us, content, order=order) for us, content in records)
    return section(order) + interface(order=order) + packets
