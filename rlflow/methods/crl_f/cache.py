"""The policy cache, and the best mixture of what it holds."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from rlflow.core.arrays import Floats, Ints, offsets
from rlflow.core.monitor import State
from rlflow.methods.crl_f.constraints import Target

MAX_PASSES, SETTLED = 50, 1e-3


class PolicyCache:
    """Distinct policies, their measurements, and how often each was played."""

    def __init__(self, dimension: int) -> None:
        self._index: dict[bytes, int] = {}
        self._rows = np.empty((64, dimension))
        self.plays: list[int] = []

    def __len__(self) -> int:
        return len(self._index)

    @property
    def policies(self) -> list[bytes]:
        return list(self._index)

    @property
    def measurements(self) -> Floats:
        return self._rows[: len(self)]

    def add(self, policy: bytes, measurement: Floats) -> None:
        if policy in self._index:
            return
        if len(self) == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        self._rows[len(self)] = measurement
        self._index[policy] = len(self)
        self.plays.append(0)

    def state(self) -> State:
        packed, ptr = join(self.policies)
        rows = self.measurements.copy()
        return {"packed": packed, "ptr": ptr, "rows": rows, "plays": np.array(self.plays)}

    def restore(self, state: State) -> None:
        policies = split(state["packed"], state["ptr"])
        self._index = {policy: index for index, policy in enumerate(policies)}
        self._rows, self.plays = state["rows"].copy(), state["plays"].tolist()


def join(policies: list[bytes]) -> tuple[NDArray[np.uint8], Ints]:
    """The policies as one array of bytes, and where each begins."""
    sizes = [len(policy) for policy in policies]
    return np.frombuffer(b"".join(policies), dtype=np.uint8), offsets(sizes)


def split(packed: NDArray[np.uint8], ptr: Ints) -> list[bytes]:
    return [piece.tobytes() for piece in np.split(packed, ptr[1:-1])]


def reweight(measurements: Floats, target: Target, start: Floats) -> Floats:
    """Move the weights of a mixture towards those that bring it nearest to the target.

    Each pass aims at the target's nearest point, with the policies in use and those that lie
    on the target's side of the mixture. No pass lengthens the distance.
    """
    weights = start
    for _ in range(MAX_PASSES):
        mixed = weights @ measurements
        excess, distance = target.excess(mixed), target.distance(mixed)
        if distance == 0:
            break
        useful = (weights > 0) | (measurements @ excess < mixed @ excess)
        weights = np.zeros(len(weights))
        weights[useful] = _least_norm(measurements[useful] - (mixed - excess))
        if target.distance(weights @ measurements) > (1 - SETTLED) * distance:
            break
    return weights


def _least_norm(points: Floats) -> Floats:
    """The weights of the point of least norm in the points' convex hull.

    The norm is homogeneous, so a soft row for the sum of the weights is exact after rescaling.
    """
    system = np.vstack([points.T / (np.abs(points).max() or 1), np.ones(len(points))])
    wanted = np.append(np.zeros(points.shape[1]), 1)
    weights = nnls(system, wanted, maxiter=30 * len(points))[0]
    return weights / weights.sum()
