"""Fusion on Berlin-Center, with generated flows, probes and counts."""

import time

from measure import isolated

from rlflow.baselines import Ipf, Scaled
from rlflow.core.protocols import HasFlows, Method, require
from rlflow.datasets.base import Dataset
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.datasets.sampling import Sampling, observe
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape
from rlflow.methods.fusion import Fusion, FusionModel

PROBES = 10_000


def fit(method: Method, data: Dataset) -> str:
    assert data.true_flows is not None
    model = fit_method(method, data)
    error = uncounted_wape(require(model, HasFlows).flows().links, data.true_flows, data.counts)
    line = f"WAPE {error:.2f}, converged: {model.status.converged}"
    if isinstance(model, FusionModel):
        began = time.process_time()
        model.diagnostics()
        line += f", coverage {model.assess(data.true_flows).metrics['interval_coverage']:.1f}%"
        line += f", diagnostics included ({time.process_time() - began:.1f} s of CPU)"
    return line


def main(sizes: tuple[int, ...] = (2000, 8500)) -> None:
    network, population = Equilibrium("berlin_center", gap=1e-4).population()
    print(f"Berlin-Center: {network.num_links:,} links, {PROBES:,} probes")
    for size in sizes:
        rate, counted = PROBES / population.total, size / network.num_links
        data = observe(network, population, Sampling("binomial", rate=rate, counted=counted), 0)
        print(f"{size:,} counts")
        for method in (Fusion(), Scaled(), Ipf()):
            measured = isolated(fit, method, data)
            print(f"  {method.name:<7} {measured}, {measured.result}", flush=True)
