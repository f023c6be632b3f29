from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from rlflow.core import InputError, Network, Trips
from rlflow.core.angles import turn_angles
from rlflow.datasets.shanghai import Shanghai
from rlflow.datasets.streets import generate_streets
from rlflow.experiments.models import load_model, save_model
from rlflow.methods.ru_irl import RuIrl
from rlflow.methods.ru_irl.learned import transfer
from rlflow.models.route_choice.routing import Routing
from rlflow.models.route_choice.sampling import sample_routes
from rlflow.rewards.linear import Rewards
from rlflow.rewards.training.settings import Gnn
from tests.commands import refusal, rlflow, table
from tests.monitors import Interrupting

TINY = Gnn(width=4, layers=1, members=2, max_steps=20, learning_rate=0.02)
FORK = Network.from_links(
    {"in": ("S", "A"), "p": ("A", "B"), "q": ("A", "B"), "back": ("B", "A"), "out": ("B", "T")},
    length=[1, 1, 2, 3, 1],
)
FORK_TRIPS = Trips.from_paths([[0, 1, 4], [0, 2, 4], [0, 1, 3, 2, 4]], [20, 30, 2])
SHANGHAI = "length,primary_length,secondary_length,tertiary_length,u_turn,link_constant"


def city(seed, trips):
    """Generated drivers who dislike length and bends. The fits' linear part knows no bends."""
    rng = np.random.default_rng(seed)
    network = generate_streets(6 + seed, rng)
    length = network.link_attributes["length"].to_numpy()
    bends = np.abs(np.nan_to_num(turn_angles(network)))
    turns = -0.7 - 0.5 * (length / length.mean())[network.turn_to] - 1.5 * bends
    truth = Rewards(np.zeros(network.num_links), turns)
    streets = np.intersect1d(network.turn_from, network.turn_to)
    first, last = rng.choice(streets, (2, trips))
    return network, sample_routes(Routing(network), truth, first, last, rng)


def spectral_radius(network, turns):
    weights = np.zeros((network.num_links,) * 2)
    weights[network.turn_from, network.turn_to] = np.exp(turns)
    return np.abs(np.linalg.eigvals(weights)).max()


def fork_routes(laps):
    routes = [[0, 1], [0, 2]]
    for _ in range(laps + 1):
        yield from ([*route, 4] for route in routes)
        routes = [[*route, 3, link] for route in routes for link in (1, 2)]


@pytest.fixture(scope="module")
def trained():
    network, trips = city(0, 150)
    gnn = Gnn(width=16, members=1, max_steps=60, learning_rate=0.01)
    method = RuIrl(features=["length", "link_constant"], reward="gnn", gnn=gnn)
    return method.fit(network, trips), replace(method, reward="linear").fit(network, trips)


def test_turn_effects_are_the_mode_of_their_posterior():
    network = Network.from_links({"in": ("S", "A"), "p": ("A", "B"), "q": ("A", "B")}, x=[0, 1, 1])
    method = RuIrl(features=["x"], fixed={"x": -1.0}, reward="turn", effect_sd=0.5)
    model = method.fit(network, Trips.from_paths([[0, 1], [0, 2]], [9, 1]))
    effect = brentq(lambda u: 9 - 10 * expit(2 * u) - u / 0.25, 0, 2)
    assert model.rewards.turns == pytest.approx([effect - 1, -effect - 1], abs=2e-3)
    assert model.coefficients()["estimate"].tolist() == [-1]


def test_validation_widens_the_prior_only_where_turns_differ():
    network, trips = city(0, 300)
    angles = np.abs(np.nan_to_num(turn_angles(network)))
    network = replace(network, turn_attributes=network.turn_attributes.assign(bend=angles))

    def chosen(*features):
        model = RuIrl(features=["length", "link_constant", *features], reward="turn")
        return model.fit(network, trips).findings.metrics["effect_sd"]

    assert chosen() > 2 * chosen("bend")


@pytest.mark.parametrize("reward", ["linear", "turn", "gnn"])
@pytest.mark.parametrize(("origin", "destination"), [("link", "link"), ("node", "node")])
def test_route_probabilities_sum_to_one(reward, origin, destination):
    settings = {"origin": origin, "destination": destination, "effect_sd": 0.5, "gnn": TINY}
    model = RuIrl(features=["length"], reward=reward, **settings).fit(FORK, FORK_TRIPS)
    routes = Trips.from_paths(list(fork_routes(12)))
    assert np.exp(model.log_likelihood(routes)).sum() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("reward", ["turn", "gnn"])
def test_values_exist_where_no_training_trip_goes(reward):
    """The trips like tolls, which makes a ring that none of them can reach pay."""
    links = {"in": ("S", "A"), "p": ("A", "B"), "q": ("A", "B"), "x": ("X", "Y"), "y": ("Y", "X")}
    network = Network.from_links(links, toll=[0, 1, 0, 1, 1])
    trips = Trips.from_paths([[0, 1], [0, 2]], [80, 20])
    method = RuIrl(features=["toll"], gnn=TINY)
    assert spectral_radius(network, method.fit(network, trips).rewards.turns) > 1
    model = replace(method, reward=reward).fit(network, trips)
    assert spectral_radius(network, model.rewards.turns) < 1
    scores = model.log_likelihood(Trips.from_paths([[0, 1], [3, 4]]))
    assert np.exp(scores[0]) == pytest.approx(0.8, abs=0.05)
    assert np.isfinite(scores[1])


def test_steps_that_are_far_too_long_stay_where_values_exist():
    laps = Trips.from_paths([[0, *[1, 3] * 6, 1, 4], [0, *[2, 3] * 9, 2, 4]], [10, 10])
    gnn = replace(TINY, learning_rate=1.0)
    model = RuIrl(features=["length"], reward="gnn", gnn=gnn).fit(FORK, laps)
    assert 0.8 < spectral_radius(FORK, model.rewards.turns) < 1


def test_the_graph_network_transfers_to_another_city(trained):
    network, trips = city(1, 300)
    gnn, linear = (transfer(model, network, trips) for model in trained)
    assert gnn.log_likelihood(trips).mean() > linear.log_likelihood(trips).mean() + 0.5
    assert gnn.flows().links.sum() == pytest.approx(len(trips.links), rel=0.15)
    with pytest.raises(InputError, match="without_effects"):
        trained[0].reward.rewards(network)


def test_a_transfer_to_where_no_values_exist_says_what_it_adds(caplog):
    model = RuIrl(features=["length"]).fit(FORK, FORK_TRIPS)
    short = replace(FORK, link_attributes=FORK.link_attributes / 100)
    moved = transfer(model, short, FORK_TRIPS)
    assert spectral_radius(short, moved.rewards.turns) < 1
    assert "has no values here" in caplog.text


def test_a_graph_network_can_train_without_effects():
    model = RuIrl(features=["length"], reward="gnn", effect_sd=0, gnn=TINY).fit(FORK, FORK_TRIPS)
    linear = RuIrl(features=["length"]).fit(FORK, FORK_TRIPS)
    assert not model.reward.effects.values.any()
    assert (model.log_likelihood(FORK_TRIPS) - linear.log_likelihood(FORK_TRIPS)) @ [20, 30, 2] > 0


@pytest.mark.parametrize("case", ["discount", "gaps", "state graph"])
def test_a_graph_network_gains_in_other_settings(case):
    network, trips, gamma = FORK, FORK_TRIPS, 0.9 if case == "discount" else 1.0
    if case == "gaps":
        trips = Trips.from_paths([[0, 1, 4], [0, 2, 4], [0, 1, 3, 4]], [20, 30, 2])
        trips = replace(trips, gaps=np.arange(10) == 9)
    if case == "state graph":
        network = replace(FORK, nodes=None)
    methods = [RuIrl(["length"], reward, gnn=TINY, gamma=gamma) for reward in ("linear", "gnn")]
    linear, gnn = (method.fit(network, trips).log_likelihood(trips) for method in methods)
    assert (gnn - linear) @ trips.weights > 1


def test_a_saved_model_gives_the_same_rewards(trained, tmp_path):
    model = trained[0]
    save_model(model, tmp_path)
    assert np.array_equal(load_model(tmp_path).rewards.turns, model.rewards.turns)


@pytest.mark.parametrize("stage", ["folds/", "members/", "Validating effect_sd"])
def test_an_interrupted_fit_ends_where_a_whole_one_does(stage):
    class During(Interrupting):
        def save_checkpoint(self, state):
            if any(name.startswith(stage) for name in state):
                super().save_checkpoint(state)

    network, trips = city(0, 5000)
    method = RuIrl(features=["length", "link_constant"], reward="gnn", gnn=replace(TINY, members=1))
    monitor, whole = During(after=2 if stage == "folds/" else 1), Interrupting(after=-1)
    with pytest.raises(KeyboardInterrupt):
        method.fit(network, trips, monitor=monitor)
    monitor.steps = 0
    resumed = method.fit(network, trips, monitor=monitor)
    expected = method.fit(network, trips, monitor=whole)
    assert np.array_equal(resumed.rewards.turns, expected.rewards.turns)
    assert monitor.steps < whole.steps
    assert "gnn.max_steps" in resumed.status.message


@pytest.mark.parametrize(("size", "least"), [(100, -4.55), (10000, -3.38)])
def test_turn_effects_on_shanghai(public_data, size, least):
    data = Shanghai(size).load(0)
    method = RuIrl(features=SHANGHAI.split(","), destination="link", reward="turn")
    model = method.fit(data.network, data.trips)
    assert model.status.converged
    assert model.log_likelihood(data.test_trips).mean() > least


def test_the_graph_network_beats_turn_effects_on_shanghai(public_data, tmp_path):
    fit = ["method=ru_irl", "data=shanghai", "data.train_size=100", "method.destination=link"]
    settings = [f"method.features=[{SHANGHAI}]", "method.reward=gnn", "method.gnn.members=1"]
    metrics = rlflow(tmp_path / "run", *fit, *settings)
    assert metrics["test_log_likelihood"] > -4.25
    accuracy = "test_unknown_destination_accuracy"
    assert metrics[accuracy] > metrics[f"markov_{accuracy}"] + 1
    assert table(tmp_path / "run/coefficients.csv")["name"].tolist() == SHANGHAI.split(",")


def test_bayesian_inference_needs_the_linear_reward(capsys, tmp_path):
    settings = ["method=ru_irl", "method.reward=turn", "method.inference=bayes"]
    assert "needs method.reward=linear" in refusal(capsys, tmp_path / "run", *settings)
