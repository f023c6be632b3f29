"""SUMO's files, with those that they include."""

from collections.abc import Collection, Iterator
from pathlib import Path

from rlflow.io.table.cells import quoted
from rlflow.io.table.decoding import read_bytes
from rlflow.io.table.markup import Element, elements, root_tag

CONFIGURATIONS = ("configuration", "sumoConfiguration")
LISTS = ("additional-files", "route-files")  # of a configuration, in the order that SUMO loads
MAX_DEPTH = 20


def included(data: bytes, path: Path, tags: Collection[str]) -> Iterator[tuple[Element, int]]:
    """The outermost elements with these tags, each with the line of this file that brings it in.

    An ``<include>`` stands for its file, and a configuration for its additional and route files.
    """
    seen = {path.resolve()}

    def expand(data: bytes, path: Path, depth: int) -> Iterator[tuple[Element, int]]:
        found = elements(data, path, (*tags, "include", *LISTS))
        if root_tag(data, path) in CONFIGURATIONS:
            found = iter(sorted(found, key=lambda element: element.tag != LISTS[0]))
        for element in found:
            if element.tag in tags:
                yield element, element.line
                continue
            for file in _files(element):
                if file.resolve() in seen:
                    raise element.error(f"{file.name} is included twice, or includes itself")
                if depth == MAX_DEPTH:
                    raise element.error(f"includes are nested deeper than the limit of {MAX_DEPTH}")
                seen.add(file.resolve())
                for inner, _ in expand(read_bytes(file), file, depth + 1):
                    yield inner, element.line

    return expand(data, path, 0)


def _files(element: Element) -> Iterator[Path]:
    names = [element["href"]] if element.tag == "include" else element["value"].split(",")
    for name in filter(None, map(str.strip, names)):
        file = element.path.parent / name.replace("%20", " ")
        try:
            exists = file.is_file()
        except OSError:  # the name is too long
            exists = False
        if not exists:
            raise element.error(f"the file {quoted(name)}, which this one includes, is missing")
        yield file
