"""The inverse Markov chain on Berlin-Center, with generated flows and 2,000 counts."""

import numpy as np
from measure import isolated

from rlflow.baselines.class_median import ClassMedian
from rlflow.baselines.nwkr import Nwkr
from rlflow.core.protocols import HasFlows, Method, require
from rlflow.datasets.base import Dataset
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.datasets.sampling import Sampling, draw_counts
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape
from rlflow.methods.inverse_chain import InverseChain

COUNTS = 2000
METHODS: dict[str, Method] = {
    "inverse_chain": InverseChain(),
    "with residual": InverseChain(residual=True),
    "nwkr": Nwkr(),
    "class_median": ClassMedian(),
}


def errors(method: Method, data: Dataset, seed: int = 0) -> tuple[float, float]:
    """WAPE on the uncounted links, and the percentage of those with traffic that is covered."""
    truth, counts, model = data.true_flows, data.counts, fit_method(method, data, seed)
    assert truth is not None
    assert counts is not None
    model.status.raise_if_failed()
    flows, coverage = require(model, HasFlows).flows(), np.nan
    if flows.lower is not None and flows.upper is not None:
        covered = (flows.lower <= truth) & (truth <= flows.upper)
        coverage = 100 * covered[~counts.counted_links() & (truth > 0)].mean()
    return uncounted_wape(flows.links, truth, counts), coverage


def describe(wape: float, coverage: float) -> str:
    return f"WAPE {wape:.1f}" + ("" if np.isnan(coverage) else f", coverage {coverage:.0f}%")


def main() -> None:
    errors(InverseChain(), GeneratedCity().load(0))  # compiles the kernels, once for an install
    network, population = Equilibrium("berlin_center", gap=1e-4).population()
    flows, sampling = population.link_loads(network), Sampling(counted=COUNTS / network.num_links)
    counts = draw_counts(network, flows, sampling, np.random.default_rng(0))
    data = Dataset(network, counts=counts, true_flows=flows, kind="generated")
    print(f"Berlin-Center: {network.num_links:,} links, {len(counts):,} counts")
    for name, method in METHODS.items():
        measured = isolated(errors, method, data)
        print(f"  {name:<14} {measured}, {describe(*measured.result)}", flush=True)
