"""The text of one cell: column names, and the apostrophe that disarms a formula."""

import re
import unicodedata
from functools import lru_cache

from rlflow.core.arrays import Texts

# A spreadsheet runs a cell that starts with one of these, but a minus sign before a number or a
# plain word, such as the id -12#3, can call nothing.
FORMULA = re.compile(r"[=+@-]")
HARMLESS = re.compile(r"-[\w#.]*|-[\d.]+[eE][+-]\d+")
ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")


@lru_cache(4096)
def column_name(header: str) -> str:
    """A header in lower case, with underscores between its words.

    >>> column_name(" From Node-ID ")
    'from_node_id'
    """
    return re.sub(r"\W+", "_", unicodedata.normalize("NFC", header).lower()).strip("_")


@lru_cache(maxsize=1024)  # the search for a header asks for the same names in every row
def column_key(header: str) -> str:
    """What all spellings of a name share, such as ``link_id`` and ``LinkID``."""
    return column_name(header).replace("_", "")


def plain_spelling(text: str) -> str:
    """What texts that look the same share, whatever their spaces, width and stored accents."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def keyword(text: str) -> str:
    """What a word keeps however it is typed: in any case or width, with or without a full stop."""
    return plain_spelling(text).casefold().rstrip(".")


def with_leading_minus(texts: Texts) -> Texts:
    """Negative numbers as accounting formats show them, ``(4.5)`` and ``4.5-``, as ``-4.5``."""
    texts = texts.copy()
    for place in [i for i, text in enumerate(texts) if text[-1:] in ")-"]:
        if match := ACCOUNTING.fullmatch(texts[place]):
            texts[place] = "-" + (match[1] or match[2])
    return texts


def guard(text: str) -> str:
    """The cell to write for this text. ``unguard`` gives the text back exactly."""
    return "'" + text if _needs_guard(text) else text


def unguard(cell: str) -> str:
    """The text of a cell, without the padding or the apostrophe around it."""
    if cell[:1] == "'" and _needs_guard(cell):
        return cell[1:]
    return cell.strip()


def quoted(text: str) -> str:
    """A user's text for a message, cut short if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare != bare.strip() or bool(FORMULA.match(bare) and not HARMLESS.fullmatch(bare))
