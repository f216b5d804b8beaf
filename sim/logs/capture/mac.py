"""The 802.11 MAC header (IEEE 802.11-2020, 9.2 and 9.3): who sent a frame, and to whom."""

from typing import Literal, NamedTuple

Kind = Literal["ack", "block-ack", "cts", "rts", "other"]

_MANAGEMENT, _CONTROL, _DATA = 0, 1, 2
_WRAPPER = 7
_CONTROL_KINDS: dict[int, Kind] = {9: "block-ack", 11: "rts", 12: "cts", 13: "ack"}


class Header(NamedTuple):
    kind: Kind
    receiver: bytes | None  # None for a group
    sender: bytes | None
    pad_bytes: int  # what a driver that aligns the body puts after this header


UNREADABLE = Header("other", None, None, 0)


def read_header(frame: bytes) -> Header:
    if len(frame) < 10 or frame[0] & 0x03:  # any other protocol version is noise
        return UNREADABLE
    frame_type, subtype = frame[0] >> 2 & 3, frame[0] >> 4
    receiver = None if frame[4] & 1 else frame[4:10]
    sender = frame[10:16]
    if frame_type == _CONTROL:
        if subtype == _WRAPPER and len(frame) >= 16:
            subtype, sender = frame[10] >> 4, frame[16:22]
        kind = _CONTROL_KINDS.get(subtype, "other")
        if kind in ("ack", "cts") or len(sender) < 6:
            return Header(kind, receiver, None, 0)
        # A control frame may set its sender's group bit to signal a bandwidth.
        return Header(kind, receiver, bytes([sender[0] & 0xFE]) + sender[1:], 0)
    if frame_type not in (_MANAGEMENT, _DATA) or len(sender) < 6 or sender[0] & 1:
        return UNREADABLE
    # A QoS field or a fourth address, but not both, leaves the header two bytes short of alignment.
    has_body = frame_type == _DATA and not subtype & 4
    unaligned = has_body and bool(subtype & 8) != (frame[1] & 3 == 3)
    return Header("other", receiver, sender, 2 * unaligned)
