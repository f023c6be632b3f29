"""IRL-F on Berlin-Center, with generated flows, probes and counts."""

import time

from measure import isolated

from rlflow.baselines import Ipf, Scaled
from rlflow.core.protocols import HasFlows, Method, require
from rlflow.datasets.base import Dataset
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.datasets.sampling import Sampling, observe
from rlflow.envs import RoadNetworkEnv
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape
from rlflow.methods.irl_f import IrlF
from rlflow.solvers.soft_vi import soft_value_iteration


def fit(method: Method, data: Dataset) -> str:
    assert data.true_flows is not None
    model = fit_method(method, data)
    error = uncounted_wape(require(model, HasFlows).flows().links, data.true_flows, data.counts)
    return f"WAPE {error:.2f}, {model.status.steps} steps, converged: {model.status.converged}"


def iteration(data: Dataset) -> str:
    """One backward and one forward pass, which is all that an iteration costs."""
    assert data.trips is not None
    env, times = RoadNetworkEnv.from_probes(data.network, data.trips), []
    for _ in range(5):
        began = time.process_time()
        soft_value_iteration(env.mdp, env.turn_reward).visitation()
        times.append(time.process_time() - began)
    each = 1e9 * min(times) / (data.network.num_turns * env.horizon)
    return f"horizon {env.horizon}, {min(times):.3f} s a pass, {each:.1f} ns a turn and step"


def main() -> None:
    for method in (IrlF(), Ipf()):  # compiles the kernels, which happens once for an install
        fit(method, GeneratedCity().load(0))
    network, population = Equilibrium("berlin_center", gap=1e-4).population()
    print(f"Berlin-Center: {network.num_links:,} links, {network.num_turns:,} turns, 30% counted")
    for probes in (10_000, 100_000):
        sampling = Sampling(probes="binomial", rate=probes / population.total)
        data = observe(network, population, sampling, seed=0)
        print(f"{probes:,} probes: {iteration(data)}")
        for method in (IrlF(), Scaled(), Ipf()):
            measured = isolated(fit, method, data)
            print(f"  {method.name:<7} {measured}, {measured.result}", flush=True)
