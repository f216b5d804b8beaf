"""Users' text files, in whatever encoding their editor or instrument chose."""

import codecs
import os
import re
import sys
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from pathlib import Path

from guard.errors import InputError

BLOCK_BYTES = 1 << 19

_MARKS = (  # UTF-32 comes first, since its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_NOT_TEXT = (
    (b"PK\x03\x04", "a ZIP archive or a workbook"),
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Office file"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"%PDF", "a PDF"),
)
_SAVE_AS = "Save it as UTF-8 text."


def read_text(path: Path, max_bytes: int) -> str:
    """The whole file, with "\\n" ending its lines. Raises InputError if it is not text or is too large."""
    return "".join(decode(read_blocks(path, max_bytes), path))


def read_blocks(path: Path, max_bytes: int) -> Generator[bytes, None, None]:
    """The file's bytes, a block at a time. An over-size file is refused before any is read."""
    if path.is_dir():
        raise InputError("this is a folder, not a file", "Name a file inside it.", path)
    try:
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            seen = 0  # a pipe has no size to ask for
            while max(size, seen) <= max_bytes:
                if not (block := stream.read(BLOCK_BYTES)):
                    return
                seen += len(block)
                yield block
    except FileNotFoundError:
        raise InputError("no such file", "Check the path.", path) from None
    except OSError as error:
        cause = f"cannot be read: {error.strerror or error}"
        raise InputError(cause, "Check the path and its permissions.", path) from error
    cause = f"the file is larger than the limit of {format_size(max_bytes)}"
    raise InputError(cause, "Check that it is the right file.", path)


def guessed_code_page(path: Path) -> str | None:
    """The code page that a short text file is read in, if it is not Unicode."""
    head = next(read_blocks(path, sys.maxsize), b"") if path.is_file() else b""
    if _marked_encoding(head) or b"\0" in head:
        return None
    encoding = _unmarked_encoding(head, path)
    return None if encoding == "utf-8" else encoding


def format_size(size_bytes: int) -> str:
    for unit, unit_bytes in (("GiB", 1 << 30), ("MiB", 1 << 20), ("GB", 10**9), ("MB", 10**6), ("KiB", 1024)):
        if size_bytes % unit_bytes == 0:
            return f"{size_bytes // unit_bytes} {unit}"
    return f"{size_bytes} bytes"


def decode(blocks: Iterable[bytes], path: Path) -> Iterator[str]:
    """Bytes to text, with CRLF and CR turned into "\\n"."""
    line, held = 1, ""
    try:
        for piece in _decode(iter(blocks), path):
            text = held + piece
            held = "\r" * (len(text[-2:]) - len(text[-2:].rstrip("\r")))  # its "\n" may be in the next block
            text = _newlines(text[: len(text) - len(held)])
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                fix = "Check that it is the right file, and that it was written to its end."
                raise InputError("this is binary data, not text", fix, path, f"line {line}")
            line += text.count("\n")
            yield text
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        cause = f"the text is cut short or changes its encoding: it is not valid {error.encoding}"
        raise InputError(cause, _SAVE_AS, path, f"line {line}") from None
    yield _newlines(held)


def _newlines(text: str) -> str:
    if "\r" not in text:
        return text
    # Python's csv module on Windows writes CR CR LF unless told not to.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(blocks: Iterator[bytes], path: Path) -> Iterator[str]:
    head = next(blocks, b"")
    for magic, what in _NOT_TEXT:
        if head.startswith(magic):
            raise InputError(f"this is {what}, not text", _SAVE_AS, path)
    encoding = _marked_encoding(head)
    blocks = chain([head], blocks)
    if encoding is None:
        # Plain ASCII reads the same in all that remain, so the choice waits for the first other byte.
        for block in blocks:
            if not block.isascii():
                block += next(blocks, b"")
                blocks = chain([block], blocks)
                encoding = _unmarked_encoding(block, path)
                break
            yield block.decode("ascii")
    yield from codecs.iterdecode(blocks, encoding or "ascii")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Our files are mostly ASCII, which UTF-16 pads with zeros on one side.
    even, odd, pairs = head[0:4096:2].count(0), head[1:4096:2].count(0), len(head[:4096]) // 2
    if max(even, odd) > pairs / 2 and min(even, odd) <= pairs / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unmarked_encoding(block: bytes, path: Path) -> str:
    try:
        # A character may be cut at the end of a full block, but not at the end of the file.
        codecs.getincrementaldecoder("utf-8")().decode(block, final=len(block) < BLOCK_BYTES)
    except UnicodeDecodeError:
        # UTF-8 with a stray byte stays UTF-8, so that the byte is reported and the rest is not garbled.
        text = block.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) < 2 * text.count("\ufffd"):
            return _code_page(block, path)
    return "utf-8"


def _code_page(block: bytes, path: Path) -> str:
    """Digits and ASCII names are the same in every Windows code page, so no figure depends on this choice."""
    if b"\0" in block:
        raise InputError("this is binary data, not text", "Check that it is the right file.", path)
    sample = b"\n".join([line for line in block.splitlines() if not line.isascii()][:200])
    # Statistics say little about a lone "µ" or "ü". Other scripts show as whole words of high bytes.
    foreign = re.search(rb"[\x80-\xff]{4}|(?<![A-Za-z])[\xc0-\xff]{2,}(?![A-Za-z])", sample)
    if not foreign and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    if best is None:
        raise InputError("the text is in an encoding that cannot be recognised", _SAVE_AS, path)
    return best.encoding
