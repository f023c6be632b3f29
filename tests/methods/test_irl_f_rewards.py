import numpy as np
import pytest
import torch

from rlflow.core import InputError, Trips
from rlflow.datasets.city import GeneratedCity
from rlflow.envs import RoadNetworkEnv
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape
from rlflow.experiments.models import load_model, save_model
from rlflow.methods.irl_f import IrlF
from rlflow.methods.irl_f.learned import probe_likelihood
from rlflow.rewards.training.settings import Gnn
from tests.graphs import all_trips, random_network
from tests.monitors import Interrupting


@pytest.fixture(scope="module")
def city():
    return GeneratedCity(size=6).load(0)


def test_the_probes_likelihood_agrees_with_enumeration():
    rng = np.random.default_rng(1)
    network = random_network(rng)
    second = network.turn_ptr[network.turn_to[0]]
    path = [network.turn_from[0], network.turn_to[0], network.turn_to[second]]
    trips, turns = Trips.from_paths([path], [3]), rng.normal(size=network.num_turns)
    mdp = RoadNetworkEnv.from_probes(network, trips).mdp
    sums = [turns[made].sum() for _, made in all_trips(mdp, path[0], mdp.horizon)]
    assert len(sums) > 1
    total = probe_likelihood(network, mdp, trips)(torch.zeros(0), torch.tensor(turns))
    assert total.item() == pytest.approx(3 * (turns[[0, second]].sum() - np.logaddexp.reduce(sums)))


@pytest.mark.parametrize("reward", ["turn", "gnn"])
def test_a_learned_reward_gives_flows_as_good_as_the_linear_one(city, reward, tmp_path):
    def wape(model):
        return uncounted_wape(model.flows().links, city.true_flows, city.counts)

    model = fit_method(IrlF(reward=reward, gnn=Gnn(width=8, members=1, max_steps=20)), city)
    assert wape(model) < 1.1 * wape(fit_method(IrlF(), city))
    assert model.diagnostics().metrics["effect_sd"] > 0
    save_model(model, tmp_path)
    assert np.array_equal(load_model(tmp_path).flows().links, model.flows().links)


def test_both_stages_share_one_checkpoint(city):
    method, monitor = IrlF(reward="turn", effect_sd=1.0), Interrupting(after=4)
    with pytest.raises(KeyboardInterrupt):
        fit_method(method, city, monitor=monitor)
    assert {"method/probes", "effects/point"} < set(monitor.state)
    resumed = fit_method(method, city, monitor=monitor)
    assert np.array_equal(resumed.flows().links, fit_method(method, city).flows().links)


def test_the_papers_solver_needs_the_linear_reward():
    with pytest.raises(InputError, match="needs solver=staged"):
        IrlF(reward="turn", solver="paper")
