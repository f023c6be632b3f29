import bz2
import gzip
import lzma
import random
from pathlib import Path

import pytest

from rlflow.core import InputError
from rlflow.io.table.decoding import decode, read_text

TEXT = "link_id,count\n" + "Süd,1\n" * 50
WESTERN = ["Süd", "Été", "Ø", "ÅÄÖ", "€5", "“x”", "½", "°", "§§§", "7"]
ANY = [*WESTERN, "Вази", "串川", "껫세", "℃ №", "Łódź", "Ã©"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.bz2"])
def test_the_content_and_not_the_name_tells_the_compression(write, pack, name):
    assert read_text(write(pack(TEXT.encode()), name)) == TEXT


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_damaged_archive_is_refused(write, pack):
    data = pack(TEXT.encode())
    for damaged in (data[:-9], data[:20] + bytes(9) + data[29:]):
        with pytest.raises(InputError, match="truncated or damaged"):
            read_text(write(damaged))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_small_tables_come_back_exactly(encoding):
    rng, words = random.Random(0), WESTERN if encoding == "cp1252" else ANY
    for _ in range(100):
        mark = rng.choice(",;\t|")
        rows = (f"{rng.choice(words)}{mark}{rng.choice(['', 1, 2.5])}\n" for _ in range(3))
        text = f"id{mark}n\n" + "".join(list(rows)[rng.randrange(3) :])
        assert decode(text.encode(encoding), Path("t.csv")) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_at_the_end_of_a_long_table(encoding):
    text = "id,n\n" + "1,2\n" * 50_000 + "Süd,3\n"
    assert decode(text.encode(encoding), Path("t.csv")) == text


def test_broken_utf_8_with_a_mark_is_not_taken_for_windows_text():
    with pytest.raises(InputError, match="truncated"):
        decode("id\nSü".encode("utf-8-sig")[:-1], Path("t.csv"))
