"""CRL-F with each oracle on the authors' Berlin samples, beside the baselines."""

import time

import numpy as np

from rlflow.baselines import Ipf, Scaled
from rlflow.core.protocols import HasFlows, Method, require
from rlflow.datasets.base import Dataset
from rlflow.datasets.zhong import Zhong
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape
from rlflow.methods.crl_f import CrlF


def summary(method: Method, data: Dataset, seeds: int) -> str:
    assert data.true_flows is not None
    began = time.process_time()
    models = [fit_method(method, data, seed) for seed in range(seeds)]
    seconds = (time.process_time() - began) / seeds
    flows = [require(model, HasFlows).flows().links for model in models]
    errors = [uncounted_wape(links, data.true_flows, data.counts) for links in flows]
    converged = sum(model.status.converged for model in models)
    return (
        f"WAPE {np.mean(errors):.2f} ({min(errors):.2f} to {max(errors):.2f}), "
        f"{seconds:.1f} s of CPU a fit, {converged} of {seeds} converged"
    )


def main() -> None:
    rows: dict[str, tuple[Method, int]] = {
        "crl_f, dqn": (CrlF("dqn"), 3),
        "crl_f, exact": (CrlF("exact"), 3),
        "crl_f, random": (CrlF("random"), 1),
        "scaled": (Scaled(), 1),
        "ipf": (Ipf(), 1),
    }
    for scenario in ("berlin_dense", "berlin_sparse"):
        data = Zhong(scenario).load(0)
        print(scenario)
        for name, (method, seeds) in rows.items():
            print(f"  {name:<14} {summary(method, data, seeds)}", flush=True)
