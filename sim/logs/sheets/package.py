"""An XLSX file as a package of XML parts, read in memory and time that follow its size on disk.

A library that builds trees or pads rows can be made to take gigabytes by a file of kilobytes.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat
from zipfile import ZipFile

from guard.errors import InputError
from guard.files.text import format_size

MAX_CELL_CHARS = 1000  # of a longer text only the start is kept, as it is neither a name nor a figure

_BLOCK_BYTES = 1 << 16
_MAX_TAG_BYTES = 1 << 20
_MAX_DEPTH = 64
# A real workbook holds about two tags for each byte on disk. Text costs about a tag for 32 bytes.
_FREE_TAGS, _TAGS_PER_BYTE, _BYTES_PER_TAG = 1_000_000, 4, 32
_AS_CSV = "Save the sheet as CSV."


class Element(NamedTuple):
    name: str  # without its namespace, like `parent`
    parent: str
    attributes: dict[str, str]
    text: str


class Link(NamedTuple):
    kind: str  # such as "worksheet"
    part: str


class Package:
    """Raises InputError past a limit. For a damaged file, it raises whatever the ZIP or XML parser does."""

    def __init__(self, path: Path, archive: ZipFile) -> None:
        self._path = path
        self._archive = archive

    def check_size(self, parts: list[str], max_bytes: int) -> None:
        """zipfile never unpacks more than an entry declares, so the declared sizes can be trusted."""
        entries = [self._archive.getinfo(part) for part in parts]
        if sum(entry.file_size for entry in entries) > max_bytes:
            cause = f"the workbook unpacks to more than the limit of {format_size(max_bytes)}"
            raise InputError(cause, _AS_CSV, self._path)
        packed_bytes = min(sum(entry.compress_size for entry in entries), self._path.stat().st_size)
        tags_left = _FREE_TAGS + _TAGS_PER_BYTE * packed_bytes
        for block in (block for part in parts for block in self._blocks(part)):
            tags_left -= block.count(b"<") + len(block) // _BYTES_PER_TAG
            if tags_left < 0:
                cause = "the workbook unpacks to far more than one of its size can hold"
                raise InputError(cause, _AS_CSV, self._path)

    def links(self, part: str, max_bytes: int) -> dict[str, Link]:
        """The parts that `part` refers to, by their id. The package itself is the part ""."""
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        if listing not in (present := set(self._archive.namelist())):
            return {}
        self.check_size([listing], max_bytes)
        found = {}
        for element in self.elements(listing):
            if element.name == "Relationship":
                target = posixpath.normpath(posixpath.join(folder, element.attributes["Target"])).lstrip("/")
                if target in present:
                    found[element.attributes["Id"]] = Link(element.attributes["Type"].split("/")[-1], target)
        return found

    def elements(self, part: str) -> Iterator[Element]:
        """Each element as it closes, and so after its children."""
        closed: list[Element] = []
        opened: list[tuple[str, dict[str, str]]] = [("", {})]
        text = ""

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal text
            if len(opened) > _MAX_DEPTH:
                raise ValueError("the elements are nested too deeply")
            opened.append((name.rpartition(":")[2], attributes))
            text = ""

        def characters(more: str) -> None:
            nonlocal text
            if len(text) <= MAX_CELL_CHARS:
                text += more

        def end(_: str) -> None:
            name, attributes = opened.pop()
            closed.append(Element(name, opened[-1][0], attributes, text))

        def refuse_entities(*_: object) -> None:
            raise ValueError("a workbook has no document type, which could define an entity bomb")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, refuse_entities
        fed_bytes = 0
        for block in self._blocks(part):
            parser.Parse(block)
            fed_bytes += len(block)
            if fed_bytes - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                raise ValueError("a tag does not end")
            yield from closed
            closed.clear()
        parser.Parse(b"", True)
        yield from closed

    def find(self, part: str, tag: re.Pattern[bytes]) -> Iterator[re.Match[bytes]]:
        """The tags that match, much sooner than a parser would get to them."""
        held = b""
        for block in self._blocks(part):
            whole, end, held = (held[-_BLOCK_BYTES:] + block).rpartition(b">")
            yield from tag.finditer(whole + end)

    def _blocks(self, part: str) -> Iterator[bytes]:
        with self._archive.open(part) as stream:
            while block := stream.read(_BLOCK_BYTES):
                yield block
