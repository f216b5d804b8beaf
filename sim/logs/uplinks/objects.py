"""The JSON objects of a log, one at a time: in lines, indented or in an array; plain or gzipped."""

import gzip
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from guard.errors import InputError
from guard.files.text import BLOCK_BYTES, decode, format_size, read_blocks
from sim.logs.uplinks.shapes import SHAPES

MAX_BYTES = 16 << 30  # on disk and unpacked: about ten million uplinks
MAX_MESSAGE_CHARS = 1 << 20

_MAX_PACKING = 300  # a log shrinks some tens of times, and padding a thousand
_FREE_BYTES, _FREE_MESSAGES = 16 << 20, 100_000
_UNPACK_FIX = "Check that it is the right file, and unpack it first."
# An MQTT client puts the topic before each message, and a gateway prints lines of its own between them.
_START = re.compile(r'\{\s*"[^"\n]*"\s*:')
_MARKS = {re.split(r"[. ]", shape.marks)[0] for shape in SHAPES}
_KNOWN_KEY = re.compile(rf'"(?:{"|".join(sorted(_MARKS))}|end_device_ids|device_ids|devEUI|devEui)\\?"\s*:')
_MEMBER = re.compile(r'"\s*:')
_TEXT_LINE = re.compile(r"\w[^\w\n]*\n")
_LIST_WITHIN = re.compile(r"\{[^{}\[]{0,2000}\[\s*(?=\{)")  # as in {"count": 9, "items": [{


class CutShortError(Exception):
    """The file ends inside a message. Those before it were whole."""


def is_uplink_log(path: Path) -> bool:
    """Whether the file starts as a network's JSON does. False for a pipe, or if it cannot be read."""
    with suppress(InputError, CutShortError, OSError):
        if path.is_file():
            text = next(decode(_blocks(path), path), "")
            is_named = not {".json", ".jsonl", ".ndjson"}.isdisjoint(path.suffixes)
            return bool(_START.search(text) and (is_named or _KNOWN_KEY.search(text)))
    return False


def read_objects(path: Path) -> Iterator[tuple[int, dict[str, Any] | None]]:
    """Each object with its line, and None for lines of text between them.

    Raises InputError for a damaged object, or CutShortError for the last.
    """
    parse = json.JSONDecoder().raw_decode
    fix = "Mend or remove that message."
    text, line, is_within = "", 1, False  # within one object that is too long to parse whole
    left = _FREE_MESSAGES + (path.stat().st_size if path.is_file() else MAX_BYTES)
    for piece in decode(_blocks(path), path):
        text, at = text + piece, 0
        while True:
            start = text.find("{", at)
            if not is_within and (words := _TEXT_LINE.search(text, at, len(text) if start < 0 else start)):
                yield line + text.count("\n", at, words.start()), None
            if start < 0:
                line, at = line + text.count("\n", at), len(text)
                break
            if not is_within and (stray := _MEMBER.search(text, at, start)):
                where = f"line {line + text.count(chr(10), at, stray.start())}"
                raise InputError("this is not a JSON message, or its start is missing", fix, path, where)
            line, at = line + text.count("\n", at, start), start
            try:
                message, end = parse(text, start)
            except (ValueError, RecursionError) as error:
                # A message that the block's end has cut fails in its last line.
                failed_at = getattr(error, "pos", start)
                if text.find("\n", failed_at) < 0 and len(text) - start <= MAX_MESSAGE_CHARS:
                    break
                if len(text) - start > MAX_MESSAGE_CHARS and (opening := _LIST_WITHIN.match(text, start)):
                    line, at, is_within = line + opening[0].count("\n"), opening.end(), True
                    continue
                cause = "this message is not valid JSON, or is over a million characters long"
                raise InputError(cause, fix, path, f"line {line}") from None
            if not (left := left - 1):
                raise InputError("unpacks to more messages than it has bytes", _UNPACK_FIX, path)
            yield line, message
            line, at = line + text.count("\n", start, end), end
        text = text[at:]
    if text:
        raise CutShortError


def _blocks(path: Path) -> Iterator[bytes]:
    with closing(read_blocks(path, MAX_BYTES)) as blocks:
        first = next(blocks, b"")
        if not first.startswith(b"\x1f\x8b") or not path.is_file():
            yield first
            yield from blocks
            return
    limit = min(MAX_BYTES, _FREE_BYTES + _MAX_PACKING * path.stat().st_size)
    try:
        with gzip.open(path) as stream:
            while block := stream.read1(BLOCK_BYTES):
                if stream.tell() > limit:
                    cause = f"unpacks to over {format_size(limit)}, the limit for a file of its size"
                    raise InputError(cause, _UNPACK_FIX, path)
                yield block
    except EOFError:
        raise CutShortError from None
    except (OSError, zlib.error) as error:
        raise InputError("its gzip data is damaged", "Copy it again.", path) from error
