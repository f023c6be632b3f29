"""The statistical layer: a Gaussian process and extra trees, on log(flow + offset)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import strmm
from sklearn.ensemble import ExtraTreesRegressor

from rlflow.core.arrays import Floats, Ints
from rlflow.methods.kriging import kernels
from rlflow.methods.kriging.city import CountSites, LinkProfiles
from rlflow.solvers.gaussian_process import KernelWeights, fit_weights, robust_precision

OFFSET = 0.3  # of the mean count. Below it errors count by their size, and above it by their share
LEAST_SPREAD = 0.2  # of the logarithms, for when there are few counts
FOR_WEIGHTS, CLUSTERS = 600, 8  # the counts that set the kernels' weights
MOST_AT_ONCE = 1200  # with more counts, each part of town is kriged from those around it
COUNT_NOISE, TURN_NOISE = 0.02, 0.4  # relative: of any count, and of a turn's expected share
FEWEST_OF_TYPE = 3
LINEAR, SOURCE, SMOOTH = 0.004, 0.05, 0.165  # the medians of the features' weights
FOREST = 60


@dataclass(frozen=True)
class LogScale:
    """Flows as log(flow + offset), with mean 0 and variance 1 over the counts."""

    offset: float
    centre: float
    spread: float

    @classmethod
    def of(cls, flows: Floats) -> "LogScale":
        offset = OFFSET * float(flows.mean()) + 1e-9
        logs = np.log(flows + offset)
        return cls(offset, float(logs.mean()), max(float(logs.std()), LEAST_SPREAD))

    def scores(self, flows: Floats) -> Floats:
        return (np.log(flows + self.offset) - self.centre) / self.spread

    def flows(self, scores: Floats) -> Floats:
        return np.maximum(np.exp(scores.clip(-20, 20) * self.spread + self.centre) - self.offset, 0)


class Regression:
    """Fitted to the counts ``train`` of ``sites``, with ``loads`` from sources as more features."""

    def __init__(
        self,
        city: LinkProfiles,
        sites: CountSites,
        train: Ints,
        loads: Sequence[Floats],
        nearby: "CountKernels",
    ) -> None:
        self._city, self._train, self._nearby = city, train, nearby
        self._members, flows = sites.members[train], sites.flows[train]
        self.scale = LogScale.of(flows)
        self.scores = self.scale.scores(flows)
        stated = np.zeros(len(train))
        if sites.counts.noise is not None:
            stated = np.nan_to_num(sites.counts.noise / sites.sizes)[train]
        relative = np.hypot(COUNT_NOISE, TURN_NOISE * sites.by_turns[train])
        self._noise = (
            np.hypot(stated, relative * flows) / (flows + self.scale.offset) / self.scale.spread
        ) ** 2
        self._links, medians, spreads = self._features(loads)
        self._sites = self._members @ self._links
        self.misses = np.full(len(train), np.nan)  # from the others, in deviations, once kriged

        xy, rng = self._members @ city.xy, np.random.default_rng(0)
        some = kernels.clusters(xy, FOR_WEIGHTS, CLUSTERS, rng)
        between, rows = nearby.kernels(train[some])
        data = self._sites[some], *between.among(rows, rows), self.scores[some], self._noise[some]
        self.weights = fit_weights(medians, spreads, *data)
        self._wide = np.c_[self._links, city.context].astype(np.float32)
        self._forest = ExtraTreesRegressor(
            FOREST, min_samples_leaf=2, max_features=0.5, random_state=0
        )
        self._forest.fit(self._members @ self._wide, self.scores)

    def _features(self, loads: Sequence[Floats]) -> tuple[Floats, KernelWeights, KernelWeights]:
        """Each link's features, in units of their spread over the counts, and their priors."""
        city, members = self._city, self._members

        def logs(values: Floats, floor: float) -> Floats:
            return np.log(values / ((members @ values).mean(axis=0) + 1e-12) + floor)

        bands = city.gravity.bands
        bands = bands / ((members @ bands).mean(axis=0) + 1e-12)
        bands = city.both_ways(np.c_[bands, bands[:, 1:5].mean(axis=1)])
        types = city.types[:, (members @ city.types).sum(axis=0) >= FEWEST_OF_TYPE]
        own = np.c_[city.attributes, types, logs(bands, 0.2)]
        sourced = np.column_stack([np.empty((len(own), 0)), *(logs(x, OFFSET) for x in loads)])
        features = np.c_[own, sourced]
        at_sites = members @ features
        varies = at_sites.std(axis=0) > 1e-3
        features = (features - at_sites.mean(axis=0))[:, varies] / at_sites.std(axis=0)[varies]
        # No slope is known beyond the counted range.
        at_sites = members @ features
        features = features.clip(at_sites.min(axis=0) - 1, at_sites.max(axis=0) + 1)
        linear = np.repeat([LINEAR, SOURCE], [own.shape[1], sourced.shape[1]])[varies]
        added, multiplied = (np.array([*x.values()]) for x in (kernels.ADDED, kernels.MULTIPLIED))
        medians = KernelWeights(added, multiplied, linear, np.full(len(linear), SMOOTH))
        spreads = np.where(
            np.arange(len(medians.flat())) < len(medians.flat()) - len(linear), 1.5, 1
        )
        return features, medians, medians.like(spreads)

    def trees(self, links: Ints) -> Floats:
        """The extra trees' scores on these links."""
        return self._forest.predict(self._wide[links])

    def krige(self, links: Ints, trends: Floats) -> tuple[Floats, Floats]:
        """Correct each column of ``trends``, which has scores for all links, by its residuals.

        Returns the scores on ``links``, and the standard deviation of a count there.
        """
        residuals = self.scores[:, None] - self._members @ trends
        found, deviations = trends.copy(), np.zeros(len(trends))
        xy, single = self._city.xy, self._links.astype(np.float32)
        for places, near in kernels.tiles(self._members @ xy, xy[links], MOST_AT_ONCE):
            between, rows = self._nearby.kernels(self._train[near])
            sites = self._sites[near]
            covariance = self.weights.covariance(sites, sites, *between.among(rows, rows))
            inverse, misses = robust_precision(covariance, self.scores[near], self._noise[near])
            self.misses[near] = np.where(
                np.abs(self.misses[near]) < np.abs(misses), self.misses[near], misses
            )
            solved = inverse @ residuals[near]
            root = np.asfortranarray(np.linalg.cholesky(inverse), np.float32)
            sites = sites.astype(np.float32)
            for block, given in between.of_links(links[places], rows):
                inputs = single[block]
                cross = self.weights.covariance(inputs, sites, *given)
                found[block] += cross @ solved
                whitened = strmm(1, root, cross.T, lower=True, trans_a=True)
                left = self.weights.variance(inputs) - np.einsum("ij,ij->j", whitened, whitened)
                deviations[block] = np.sqrt(np.maximum(left, 0) + np.median(self._noise))
        return found[links], deviations[links]


class CountKernels:
    """The kernels among the counts. While they are few, all fits share one pass over the trees."""

    def __init__(self, city: LinkProfiles, sites: CountSites) -> None:
        self._city, self._members = city, sites.members
        xy = sites.members @ city.xy
        self._span = float(max(xy.std(axis=0).mean(), 0.05 * city.xy.std(axis=0).mean(), 1e-12))

    @cached_property
    def _all(self) -> kernels.RouteKernels:
        return kernels.RouteKernels(self._city, self._members, self._span)

    def kernels(self, chosen: Ints) -> tuple[kernels.RouteKernels, Ints]:
        """Kernels that cover the chosen counts, and the rows of those counts in them."""
        if self._members.shape[0] <= 2 * MOST_AT_ONCE:
            return self._all, chosen
        between = kernels.RouteKernels(self._city, self._members[chosen], self._span)
        return between, np.arange(len(chosen))
