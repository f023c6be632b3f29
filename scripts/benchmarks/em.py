"""EM on a generated park of 100 by 100 cells: 10,000 tracks of 200 steps between 20 entrances."""

import numpy as np
from measure import isolated
from scipy.ndimage import gaussian_filter

from rlflow.datasets.park import FEATURES, GeneratedTracks, Park
from rlflow.methods.em import Em

SIDE, STEPS, TRACKS, ENTRANCES = 100, 200, 10_000, 20
MAX_SECONDS, MAX_GIGABYTES = 300, 2


def large_park(rng: np.random.Generator) -> GeneratedTracks:
    """Patches of walkway, scattered trees and sights, and entrances all round the edge."""
    patches = gaussian_filter(rng.normal(size=(SIDE, SIDE)), 2)
    cells = np.where(rng.random(patches.shape) < 0.005, "p", np.where(patches > 0, "w", "g"))
    cells = np.where(rng.random(cells.shape) < 0.02, np.char.upper(cells), cells)
    index = np.arange(SIDE**2).reshape(SIDE, SIDE)
    edge = np.concatenate([np.rot90(index, turns)[0, :-1] for turns in range(4)])
    entrances = edge[np.linspace(0, len(edge), ENTRANCES, endpoint=False).astype(int)]
    ends = np.array([rng.choice(entrances, 2, replace=False) for _ in range(TRACKS)])
    return Park(layout=["".join(row) for row in cells], mu=0.6, steps=STEPS).walks(ends, rng)


def fit(data: GeneratedTracks) -> str:
    assert data.trips is not None
    model = Em(list(FEATURES)).fit(data.network, data.trips)
    return (
        f"{model.status.steps} iterations, converged: {model.status.converged}\n"
        f"  true      {data.true_coefficients}\n"
        f"  EM        {model.estimates[-1].round(3)}\n"
        f"  baseline  {model.estimates[0, :-1].round(3)}"
    )


def main() -> None:
    fit(Park().load(0))  # compiles the kernels, which happens once for an install
    measured = isolated(fit, large_park(np.random.default_rng(0)))
    met = measured.seconds < MAX_SECONDS and measured.gigabytes < MAX_GIGABYTES
    print(f"{SIDE} by {SIDE} cells, {STEPS} steps, {TRACKS:,} tracks, {ENTRANCES} entrances")
    print(f"  {measured}; under {MAX_SECONDS} s and {MAX_GIGABYTES} GB: {met}")
    print(f"  {measured.result}")
