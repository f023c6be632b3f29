"""From a file on disk to text, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from rlflow.core import InputError

logger = logging.getLogger(__name__)

MAX_BYTES = 2**30
BLOCK = 2**20
HEAD = 4096  # the bytes that tell a format

# UTF-32 comes first, because its mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF file",
    b"PK\x03\x04": "a zip archive",
}
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_bytes(path: Path, enough: int | None = None) -> bytes:
    """The content of a file, unpacked if it is gzip or bzip2. It stops at ``enough`` bytes."""
    try:
        if path.is_dir():
            raise InputError("this is a folder, but a file is needed", path)
        check_size(path.stat().st_size, path)
        with path.open("rb") as file:
            source = _unpacked(file)
            content = io.BytesIO()
            while block := source.read(enough or BLOCK):
                content.write(block)
                check_size(content.tell(), path)
                if enough:
                    break
    except FileNotFoundError:
        raise InputError("there is no such file", path) from None
    except (EOFError, zlib.error, OSError) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"the file cannot be read: {reason}", path) from None
        raise InputError("the compressed file is truncated or damaged", path) from None
    return content.getvalue()


def _unpacked(file: io.BufferedReader) -> io.BufferedIOBase:
    start = file.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    return bz2.BZ2File(file) if re.match(rb"BZh\d1AY&SY", start) else file


def check_size(size: int, path: Path) -> None:
    """Refuse content of more than ``MAX_BYTES``."""
    if size > MAX_BYTES:
        raise InputError(f"the content is larger than the limit of {MAX_BYTES:,} bytes", path)


def decode(data: bytes, path: Path) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for signature, kind in OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}. Save its table as CSV or xlsx", path)
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or data.startswith(codecs.BOM_UTF8):
            raise InputError("the text is truncated or damaged", path) from None
        text = _decode_windows(data, path)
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


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    even, odd = data[0:400:2], data[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _decode_windows(data: bytes, path: Path) -> str:
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        cause = "this is a binary file, or text in an unknown encoding. Save it as UTF-8"
        raise InputError(cause, path) from None
    logger.info("%s: the text is not UTF-8, and was read as Windows-1252", path)
    return text
