from dataclasses import replace

import pytest

from rlflow.core import Network
from rlflow.io import CountOptions, read_counts

LINKS = {"a": ("A", "B"), "back": ("B", "A"), "b": ("B", "C")}
PLACES = {"A": (9, 48), "B": (9.01, 48), "C": (9.01, 48.01)}


@pytest.fixture
def roads():
    """The link a runs east and has a way back. The link b runs north, and is one-way."""
    return replace(Network.from_links(LINKS, coordinates=PLACES), crs="EPSG:4326")


@pytest.fixture
def totals(write, roads):
    """Each count of a table by name. Further arguments are options."""

    def read(text, network=roads, period=None, vehicle_class=None, columns=None, **options):
        path = write(text) if isinstance(text, str) else text
        chosen = {"period": period, "vehicle_class": vehicle_class, "columns": columns}
        counts = read_counts(path, network, **chosen, options=CountOptions(**options))
        return dict(zip(counts.names, counts.values.round(6).tolist(), strict=True))

    return read
