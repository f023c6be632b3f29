"""What counts, probes and a demand say of the shares of periods and classes on links."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import Counts, Flows, Network, Trips
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.periods import Strata
from rlflow.core.slices import ALL, Slices
from rlflow.series.profile import shared_profile

logger = logging.getLogger(__name__)

FEW_TRIPS = 20


@dataclass(frozen=True, eq=False)
class LinkShares:
    """Rows that each saw a mixture of links in some parts of the day, such as an hour's trucks.

    Only a row's ratios are used. Its level belongs to the fit of the total.
    """

    links: sp.csr_array  # (num_rows, num_links) weights that add up to 1
    vehicles: Floats  # (num_rows, num_parts), NaN where a row did not observe
    cover: Floats  # (num_parts, num_slices) the share of each slice that a part takes in
    station: Ints  # (num_rows,) validation leaves out a station whole
    exact: Bools  # (num_rows,) whether it counts just these links, and not a turn or a sample
    trips: sp.csr_array | None = None  # (num_rows, num_trips) of a sample: whose errors it shares

    def __len__(self) -> int:
        return len(self.vehicles)

    @property
    def totals(self) -> Floats:
        return np.nansum(self.vehicles, axis=1)

    def select(self, rows: Ints) -> "LinkShares":
        arrays = (self.links, self.vehicles, self.station, self.exact, self.trips)
        links, vehicles, station, exact, trips = (x if x is None else x[rows] for x in arrays)
        return LinkShares(links, vehicles, self.cover, station, exact, trips)  # type: ignore[arg-type]

    def profile(self, start: Floats) -> Floats:
        """The profile that the rows share."""
        seen = np.isfinite(self.vehicles).astype(np.float64)
        return shared_profile(np.nan_to_num(self.vehicles), seen, self.cover, start)


def of_counts(counts: Counts, slices: Slices, flows: Flows) -> LinkShares | None:
    """A row for each detector that tells at least two parts apart."""
    assert counts.strata is not None
    part, cover = _parts(counts.strata, slices, sample=False)
    stations = counts.names if counts.stations is None else counts.stations
    detector = pd.MultiIndex.from_arrays([counts.names, stations]).factorize()[0]
    first = np.unique(detector, return_index=True)[1]
    shape = (len(first), len(cover))
    sums, rows = (
        sp.coo_array((x, (detector, part)), shape).toarray()
        for x in (counts.values, np.ones(len(counts)))
    )
    vehicles = np.where((rows > 0) & cover.any(axis=1), sums, np.nan)
    network, turns = flows.network, counts.turns[first]
    ends = sum(
        sp.csr_array((np.ones(len(x)), (np.arange(len(x)), x)), (len(x), network.num_links))
        for x in (network.turn_from, network.turn_to)
    )
    links = (counts.links[first] + turns @ ends) * (flows.links + 1e-9 * flows.links.max() + 1e-12)
    station = np.where(
        stations[first] == "", ~np.arange(len(first)), pd.factorize(stations[first])[0]
    )
    found = LinkShares(_normalised(links), vehicles, cover, station, np.diff(turns.indptr) == 0)
    useful = (np.isfinite(vehicles).sum(axis=1) > 1) & (found.totals > 0)
    return found.select(np.flatnonzero(useful)) if useful.any() else None


def of_sample(trips: Trips, slices: Slices, network: Network) -> LinkShares | None:
    """A row for each link that probes, or the routes of a demand, pass."""
    assert trips.strata is not None
    part, cover = _parts(trips.strata, slices, sample=True)
    # A trip with neither a time nor a class says nothing, and nor does one outside all periods.
    telling = ((cover.max(axis=1) > 0) & (cover.min(axis=1) == 0))[part] & (trips.weights > 0)
    if not telling.any():
        return None
    weights = trips.weights * telling
    passes = sp.csr_array(trips.link_incidence(network).T)
    by_part = sp.csr_array((weights, (np.arange(len(trips)), part)), (len(trips), len(cover)))
    used = np.flatnonzero(passes @ weights > 0)
    vehicles = (passes[used] @ by_part).toarray()
    vehicles[:, np.bincount(part, weights, len(cover)) == 0] = np.nan
    if np.isfinite(vehicles[0]).sum() < 2:
        return None
    errors = sp.csr_array(passes[used] * np.sqrt(weights) / np.nansum(vehicles, axis=1)[:, None])
    links = sp.eye_array(network.num_links, format="csr")[used]
    return LinkShares(links, vehicles, cover, used, np.zeros(len(used), dtype=bool), errors)


def seen_at(sample: LinkShares, counts: LinkShares | None) -> Floats:
    """The sample's share in each of its parts, on the counted links as far as it passes them."""
    overall = np.nansum(sample.vehicles, axis=0)
    if counts is None:
        return overall / overall.sum()
    counted = (sample.links @ counts.links.sum(axis=0)) > 0
    loads = np.nansum(sample.vehicles[counted], axis=0)
    loads = loads + FEW_TRIPS * len(overall) * overall / overall.sum()
    return loads / loads.sum()


def unbiased(sample: LinkShares, seen: Floats, profile: Floats) -> LinkShares:
    """Reweighted to the profile of all traffic: taxis are a larger share of it at night."""
    expected = sample.cover @ profile * (seen > 0)
    weight = expected / expected.sum() / np.where(seen > 0, seen, np.nan)
    assert sample.trips is not None
    # A few trips with a huge weight would be all noise.
    weight[(weight > 5) & (seen * sample.trips.shape[1] < FEW_TRIPS)] = np.nan
    found = replace(sample, vehicles=sample.vehicles * weight)
    return found.select(np.flatnonzero(found.totals > 0))


def _parts(strata: Strata, slices: Slices, sample: bool) -> tuple[Ints, Floats]:
    """Each row's part, and the slices that the distinct parts cover."""
    begin, end = strata.begin, strata.end
    if sample:
        begin, end = begin // 60 * 60, np.ceil(end / 60) * 60
    keys = pd.DataFrame({"begin": begin, "end": end, "class": strata.vehicle_class})
    part = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    first = np.unique(part, return_index=True)[1]
    names = strata.vehicle_class[first]
    cover = slices.covered(Strata(begin[first], np.minimum(end, begin + 86_400)[first], names))
    if slices.classes != (ALL,) and (odd := {*names[slices.class_of(list(names)) < 0]} - {""}):
        message = "the classes are %s, so trips of %s were taken to have no class"
        logger.warning(message, ", ".join(slices.classes), ", ".join(sorted(odd)[:10]))
    if sample:  # the trips of a period stand for all of it
        brief = cover.any(axis=2).sum(axis=1) == 1
        cover[brief] = cover[brief] > 0
    flat = cover.reshape(len(first), -1)
    # Counts of one slice's two halves stay apart, since a detector may have only one of them.
    times = np.nan_to_num(np.column_stack([begin[first], end[first]])) * (not sample)
    _, kept, same = np.unique(np.hstack([flat, times]), True, True, axis=0)
    return same.ravel()[part], flat[kept]


def _normalised(matrix: sp.sparray) -> sp.csr_array:
    return sp.csr_array(matrix / matrix.sum(axis=1)[:, None])
