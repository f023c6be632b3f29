"""Writes a link's departure from the common profile as a few independent patterns over the day.

With the common profile p, a link's shares are s = p + sqrt(p) * (U @ x). The columns of U are
orthonormal, and orthogonal to sqrt(p), so the shares add up to 1 whatever x is. On that scale
the noise of counting n vehicles is 1 / n in every component.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from rlflow.core.arrays import Floats
from rlflow.core.periods import DAY
from rlflow.core.slices import Slices
from rlflow.methods.by_time.evidence import LinkShares

SMOOTH_HOURS = 1.5
LEARNED, ROWS_EACH = 4, 10  # the most components that come from the data, and the rows for each
BUSY = 100.0  # vehicles at which a row has half of its full weight
SAMPLED = 10.0  # the same for probes, in each slice


@dataclass(frozen=True, eq=False)
class Components:
    """The common profile, and the patterns by which links depart from it, the strongest first."""

    profile: Floats  # (num_slices,)
    basis: Floats  # (num_slices, num_slices - 1)
    variances: Floats  # (num_slices - 1,) roughly, over the rows of evidence

    @classmethod
    def learn(cls, slices: Slices, profile: Floats, evidence: Sequence[LinkShares]) -> "Components":
        """The first patterns are the data's own, such as a tide. The rest are ever less smooth."""
        root = np.sqrt(profile)
        free = la.null_space(root[None])
        smooth = free.T @ (root[:, None] * _similarity(slices) * root) @ free
        strength, turn = la.eigh(smooth)
        strength, free = strength[::-1].clip(0) / strength[-1], free @ turn[:, ::-1]
        first = cls(profile, free, strength + 0.01)
        if not evidence:
            return first
        scores, told = map(np.concatenate, zip(*map(first.scores, evidence), strict=True))
        totals = np.concatenate([one.totals for one in evidence])
        sampled = np.concatenate([np.full(len(x), x.trips is not None) for x in evidence])
        # The rows of a sample share their trips, so its noise would pass for a pattern.
        weight = (totals / (totals + np.where(sampled, SAMPLED * len(profile), BUSY)))[:, None]
        sizes = np.linalg.norm(scores * told * weight, axis=1, keepdims=True)
        # A faulty detector must not become a pattern.
        rows = scores * told * weight / np.maximum(sizes / (np.quantile(sizes, 0.9) + 1e-12), 1)
        size = min(LEARNED, int((weight**2).sum()) // ROWS_EACH, len(strength))
        filtered = rows * (strength + 0.002) / (strength + 0.01)
        own = la.eigh(filtered.T @ filtered)[1][:, ::-1]
        rest = own[:, size:]
        if rest.size:
            rest = rest @ la.eigh(rest.T @ (strength[:, None] * rest))[1][:, ::-1]
        turn = np.hstack([own[:, :size], rest])
        variances = ((rows @ turn) ** 2).sum(axis=0) / (weight**2).sum()
        noise = np.average(sampled / totals, weights=weight[:, 0] ** 2)
        variances = np.maximum(variances - noise, 0.1 * variances)
        return cls(profile, free @ turn, variances + 0.02 * variances.mean() + 1e-8)

    def scores(self, evidence: LinkShares) -> tuple[Floats, Floats]:
        """Each row's x, and the share of each component's variance that the row can see.

        A row with all slices sees all. Otherwise its x is unbiased, with an error whose variance
        is that of the component times (1 - share) / share.
        """
        seen, deviation = np.isfinite(evidence.vehicles), np.sqrt(self.variances)
        scores, told = np.zeros((2, len(seen), len(deviation)))
        pattern = np.unique(np.packbits(seen, axis=1), axis=0, return_inverse=True)[1].ravel()
        expected = evidence.cover @ self.profile
        effects = evidence.cover @ (np.sqrt(self.profile)[:, None] * self.basis * deviation)
        for one in range(pattern.max(initial=-1) + 1):
            rows = np.flatnonzero(pattern == one)
            parts = seen[rows[0]]
            root, total = np.sqrt(expected[parts]), expected[parts].sum()
            vehicles = evidence.vehicles[np.ix_(rows, parts)]
            departure = vehicles / vehicles.sum(axis=1, keepdims=True) * total / root - root
            design = effects[parts] / root[:, None]
            design -= np.outer(root, root @ design) / total  # the row's level is free
            left, values, right = la.svd(design, full_matrices=False)
            kept = values > 1e-5 * deviation.max()
            told[rows] = share = (right[kept] ** 2).sum(axis=0).clip(0, 1)
            found = (departure @ left[:, kept] / values[kept]) @ right[kept]
            scores[rows] = found * deviation / np.maximum(share, 1e-4)
        return scores, told

    def shares(self, scores: Floats) -> Floats:
        return self.profile + scores @ self.basis.T * np.sqrt(self.profile)

    def errors(self, variances: Floats) -> Floats:
        """The standard deviations of the shares, from the variances of the components."""
        return np.sqrt(variances @ self.basis.T**2 * self.profile)


def _similarity(slices: Slices) -> Floats:
    """Near periods are alike, and more so within a class."""
    middle = np.nan_to_num(slices.begin + slices.end) / 2
    hours = np.sin(np.pi * (middle[:, None] - middle) / DAY) * 24 / np.pi
    times = np.exp(-0.5 * (hours / SMOOTH_HOURS) ** 2) + 1e-3 * np.eye(len(middle))
    own = np.eye(len(slices.classes))
    return np.kron(times, 1 + 0.3 * own) + np.kron(np.ones_like(times), own)
