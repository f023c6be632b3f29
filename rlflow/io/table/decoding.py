"""From a file on disk to text, whatever its compression and encoding."""

import codecs
import io
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

from charset_normalizer import from_bytes
from xopen import xopen

from rlflow.core import InputError

logger = logging.getLogger(__name__)

MAX_BYTES = 2**30
BLOCK = 2**20
HEAD = 4096  # the bytes that tell a format

ENCODINGS = ["ascii", "utf_8", "utf_32", "utf_16", "cp1252", "utf_16_le", "utf_16_be"]
MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF file",
    b"PK\x03\x04": "a zip archive",
}
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_bytes(path: Path, enough: int | None = None) -> bytes:
    """The content of a file, unpacked if it is compressed. It stops at ``enough`` bytes."""
    content = io.BytesIO()
    try:
        if path.is_dir():
            raise InputError("this is a folder, but a file is needed", path)
        check_size(path.stat().st_size, path)
        with (
            path.open("rb") as file,
            # Given a name, xopen would trust it, but browsers unpack a .gz and leave its name.
            open(file.fileno(), "rb", closefd=False) as nameless,
            xopen(nameless, "rb", threads=0) as source,
        ):
            while block := source.read(enough or BLOCK):
                content.write(block)
                check_size(content.tell(), path)
                if enough:
                    break
    except (InputError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError("there is no such file", path) from None
    except Exception as error:  # each of xopen's back ends has errors of its own
        if reason := getattr(error, "strerror", None):
            raise InputError(f"the file cannot be read: {reason}", path) from None
        raise InputError("the compressed file is truncated or damaged", path) from None
    return content.getvalue()


def check_size(size: int, path: Path) -> None:
    """Refuse content of more than ``MAX_BYTES``."""
    if size > MAX_BYTES:
        raise InputError(f"the content is larger than the limit of {MAX_BYTES:,} bytes", path)


def decode(data: bytes, path: Path) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for signature, kind in OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}. Save its table as CSV or xlsx", path)
    # The library's own ranking expects prose, and takes some small tables for Chinese in UTF-16.
    # With these thresholds it gives every encoding that fits the bytes.
    readings = from_bytes(
        data,
        cp_isolation=ENCODINGS,
        threshold=math.inf,
        language_threshold=math.inf,
        preemptive_behaviour=False,
    )
    fitting = [name for reading in readings for name in reading.could_be_from_charset]
    del readings  # each holds a copy of the text
    encoding = max(fitting, key=lambda name: _plainness(data, name), default=None)
    if data.startswith(MARKS) and encoding not in ("utf_8", "utf_16", "utf_32"):
        raise InputError("the text is truncated or damaged", path)
    if encoding is None:
        cause = "this is a binary file, or text in an unknown encoding. Save it as UTF-8"
        raise InputError(cause, path)
    if encoding == "cp1252":
        logger.info("%s: the text is not UTF-8, and was read as Windows-1252", path)
    text = data.decode(encoding)
    control = CONTROL_CHARACTER.search(text, 0, BLOCK)
    if (place := control.start() if control else text.find("\0")) >= 0:
        cause = f"the character {text[place]!r} is not text. Is this a binary or damaged file?"
        raise InputError(cause, path, text.count("\n", 0, place) + 1)
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    if not text or text.isspace():
        raise InputError("the file is empty", path)
    return text


def read_text(path: Path) -> str:
    """The text of a file."""
    return decode(read_bytes(path), path)


def lines_of(text: str) -> Iterator[str]:
    """Lines with their ends: LF, CRLF or CR. One ``StringIO`` would copy the whole text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + BLOCK) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="")
        start = end


def _plainness(data: bytes, encoding: str) -> tuple[float, int]:
    """Digits and separators make a table mostly ASCII. Of equals, the first encoding wins."""
    head = data[:HEAD].decode(encoding, "ignore")
    return len(re.findall(r"[\t\n\r -~]", head)) / max(len(head), 1), -ENCODINGS.index(encoding)
