"""XML and JSON. XML is read as a stream, with the line of each element and without entities."""

import gzip
import json
import math
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from rlflow.core import InputError
from rlflow.io.table.cells import quoted
from rlflow.io.table.decoding import decode

BLOCK = 2**16
MAX_DEPTH = 100
XML_START = re.compile(rb"[\xef\xbb\xbf\xff\xfe]*\s*<[?!A-Za-z]")
JSON_START = re.compile(rb"[\xef\xbb\xbf\xff\xfe]*\s*\{")


@dataclass(slots=True)
class Element:
    """An XML element, with the place where it starts."""

    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def __getitem__(self, name: str) -> str:
        if name not in self.attributes:
            raise self.error(f"<{self.tag}> has no attribute {name}")
        return self.attributes[name]

    def get(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default)

    def amount(self, name: str) -> float:
        """An attribute that is a finite number, and not negative."""
        return self.amount_in(name, self[name])

    def amount_in(self, name: str, text: str) -> float:
        """Such a number, which is a part of an attribute."""
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise self.error(f"{name} is {quoted(self[name])}, but must be a number, 0 or more")
        return value

    def all(self, *tags: str) -> list["Element"]:
        """The children with one of these tags."""
        return [child for child in self.children if child.tag in tags]

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.line)


def is_xml(data: bytes) -> bool:
    """Whether content starts as XML does, in UTF-8 or UTF-16."""
    return XML_START.match(data[:BLOCK].replace(b"\0", b"")) is not None


def is_json(data: bytes) -> bool:
    """Whether content starts as a JSON object does."""
    return JSON_START.match(data[:BLOCK].replace(b"\0", b"")) is not None


def root_tag(data: bytes, path: Path) -> str:
    """The outermost tag. Entities are declared before it, so a file that passes has none."""
    parser = _Parser(path, ())
    for _ in parser.blocks(data):
        if parser.root:
            break
    # A large file that was cut short is refused here, and not after minutes of reading.
    if len(data) > 16 * BLOCK and f"{parser.root}>".encode() not in _ending(data):
        cause = f"the XML is truncated: it does not end with </{parser.root}>"
        raise InputError(cause, path, data.count(b"\n") + 1)
    return parser.root


def elements(
    data: bytes, path: Path, tags: Collection[str], heads: Collection[str] = ()
) -> Iterator[Element]:
    """The outermost elements with one of these tags, each with all that it holds.

    One with a tag in ``heads`` comes as it starts, with only its attributes.
    """
    parser = _Parser(path, tags, heads)
    for _ in parser.blocks(data):
        yield from parser.finished
        parser.finished.clear()


def parse_json(data: bytes, path: Path) -> dict[str, Any]:
    """The object in a file for which ``is_json`` holds."""
    text = decode(data, path)
    if not text[-BLOCK:].rstrip().endswith("}"):
        raise InputError("the JSON is truncated", path, text.count("\n") + 1)
    return load_json(text, path, "the JSON is truncated or damaged")


def load_json(text: str, path: Path, fault: str = "this is not valid JSON") -> Any:
    """The value in a file's text. ``fault`` begins the message for a syntax error."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{fault}: {error.msg}", path, error.lineno) from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or a number is too long", path) from None


def write_text(path: Path, lines: Iterable[str]) -> None:
    """Write lines as UTF-8, gzipped if the name ends in ``.gz``."""
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        with opener(path, "wt", encoding="utf-8", newline="\n") as file:
            file.writelines(line + "\n" for line in lines)
    except OSError as error:
        raise InputError(f"the file cannot be written: {error.strerror}", path) from None


def _ending(data: bytes) -> bytes:
    return b"".join(data[-BLOCK:].replace(b"\0", b"").split())


class _Parser:
    def __init__(self, path: Path, tags: Collection[str], heads: Collection[str] = ()) -> None:
        self.path, self.tags, self.heads = path, tags, heads
        self.root, self.depth = "", 0
        self.open: list[Element] = []
        self.finished: list[Element] = []
        self.expat = expat.ParserCreate()
        self.expat.buffer_text = True
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end
        self.expat.CharacterDataHandler = self._text
        self.expat.EntityDeclHandler = self._refuse_entity

    def blocks(self, data: bytes) -> Iterator[None]:
        """Parse, and pause after each block."""
        start = 0
        try:
            while start < len(data):
                # Expat scans an unfinished token again with each block, so a long one doubles it.
                end = start + max(BLOCK, start - self.expat.CurrentByteIndex)
                self.expat.Parse(data[start:end], end >= len(data))
                start = end
                yield
        except expat.ExpatError as error:
            cause = f"the XML is truncated or damaged: {expat.ErrorString(error.code)}"
            raise InputError(cause, self.path, error.lineno) from None
        except InputError:
            raise
        except (LookupError, ValueError):
            raise self._error("the encoding is unknown. Save the file as UTF-8") from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        self.root = self.root or tag
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self._error(f"elements are nested deeper than the limit of {MAX_DEPTH}")
        if self.open or tag in self.tags:
            self.open.append(Element(tag, attributes, self.path, self.expat.CurrentLineNumber))
        elif tag in self.heads:
            self.finished.append(Element(tag, attributes, self.path, self.expat.CurrentLineNumber))

    def _end(self, _: str) -> None:
        self.depth -= 1
        if self.open:
            element = self.open.pop()
            (self.open[-1].children if self.open else self.finished).append(element)

    def _text(self, text: str) -> None:
        if self.open and not text.isspace():
            self.open[-1].text += text

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self._error(f"the file declares the XML entity {name!r}. Entities are not expanded")

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.expat.CurrentLineNumber)
