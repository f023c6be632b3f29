"""The size of the population, by controlled least absolute deviation (Eqs. 14 to 17)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from rlflow.core import Counts, Network, Status, Trips
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.counts import expansion_factor

GAP = 1e-3  # of the objective; the population then moves by far less


@dataclass(frozen=True, eq=False)
class Population:
    """The result of cLAD."""

    size: float  # M of Eq. 17
    capture_rate: float  # r, the median share of a detector's vehicles that are probes
    factors: Floats  # (num_trips,) alpha of Eq. 16, for each trip's origin-destination pair
    status: Status


def estimate_population(
    network: Network, trips: Trips, counts: Counts, penalty: float = 1.0
) -> Population:
    r"""Give each pair of first and last link a factor, so that the probes meet the counts.

    .. math:: \min_x \; \|T (1 / r + x) - v\|_1 + \gamma \|x\|^2

    :math:`\gamma` is ``penalty`` times :math:`r^2` times the mean count, so that one setting
    suits any city and any share of probes. We solve the dual, which is smooth on a box:

    .. math:: \max_{|u| \le 1} \; u \cdot (T 1 / r - v) - \|T^\top u\|^2 / 4 \gamma
    """
    pairs, pair = np.unique(trips.first * network.num_links + trips.last, return_inverse=True)
    membership = sp.csr_array((trips.weights, (np.arange(len(trips)), pair)))
    passes = counts.passes(network, trips) @ membership  # t_sp
    loads = passes.sum(axis=1)
    rate = _capture_rate(loads, counts)

    # In these units a factor of 1 is 1 / r, and the mean count is 1.
    unit = counts.values.mean()
    passes, excess = passes / (rate * unit), (loads / rate - counts.values) / unit

    def shifts(dual: Floats) -> Floats:
        return np.maximum(-(passes.T @ dual) / (2 * penalty), -1)  # no factor below 0

    def negative_dual(dual: Floats) -> tuple[float, Floats]:
        shift = shifts(dual)
        residual = excess + passes @ shift
        return -(dual @ residual + penalty * shift @ shift), -residual

    def gap_at(dual: Floats) -> float:
        shift = shifts(dual)
        residual = excess + passes @ shift
        primal = np.abs(residual).sum() + penalty * shift @ shift
        return float((np.abs(residual).sum() - dual @ residual) / max(primal, 1))

    def stop_when_closed(dual: Floats) -> None:
        if gap_at(dual) < GAP / 1000:
            raise StopIteration

    found = minimize(
        negative_dual,
        np.zeros(len(counts)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(-1, 1),
        callback=stop_when_closed,
        options={"maxiter": 5000, "ftol": 0, "gtol": 0},  # a slow step is no sign of the optimum
    )
    shift, gap = shifts(found.x), gap_at(found.x)
    message = f"cLAD stopped with a duality gap of {gap:.1e}. Raise clad_penalty."
    status = Status(gap <= GAP, found.nit, gap, "" if gap <= GAP else message)
    factors = (1 + shift) / rate
    size = float(factors @ sum_by(pair, trips.weights, len(pairs)))
    return Population(size, rate, factors[pair], status)


def _capture_rate(loads: Floats, counts: Counts) -> float:
    """The paper's median, or the ratio of sums where most detectors saw no probe."""
    overall = 1 / expansion_factor(loads, counts)
    busy = counts.values > 0
    return float(np.median(loads[busy] / counts.values[busy])) or overall
