"""The linear, turn and gnn rewards: real routes, link flows, and a large generated city."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlflow.baselines import Ipf, Scaled
from rlflow.baselines.next_link import Markov
from rlflow.core import Network, Trips
from rlflow.core.angles import turn_angles
from rlflow.core.protocols import HasFlows, Method, PredictsNextLink, require
from rlflow.datasets.base import Dataset
from rlflow.datasets.borlange import Borlange
from rlflow.datasets.shanghai import TRAIN_SIZES, Shanghai
from rlflow.datasets.streets import generate_streets
from rlflow.datasets.zhong import Zhong
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import next_link_accuracy, uncounted_wape
from rlflow.methods.irl_f import IrlF
from rlflow.methods.ru_irl import RuIrl, RuIrlModel
from rlflow.models.route_choice.routing import Routing
from rlflow.models.route_choice.sampling import sample_routes
from rlflow.rewards.linear import Rewards
from rlflow.rewards.training.settings import REWARDS

LENGTHS = ["length", "primary_length", "secondary_length", "tertiary_length"]
ON_SHANGHAI = RuIrl(features=[*LENGTHS, "u_turn", "link_constant"], destination="link")


def accuracy(model: object, data: Dataset) -> float:
    """The percentage of next links that it names, with the destination unknown."""
    assert data.test_trips is not None
    scores = require(model, PredictsNextLink).next_turns
    return next_link_accuracy(data.network, data.test_trips, scores)[0]


def compare_routes(method: RuIrl, data: Dataset, seeds: Sequence[int], predict: bool) -> None:
    assert data.test_trips is not None
    for reward in REWARDS:
        for seed in seeds[:1] if reward == "linear" else seeds:
            began = time.process_time()
            model = fit_method(replace(method, reward=reward), data, seed)
            seconds = time.process_time() - began
            assert isinstance(model, RuIrlModel)
            score = model.log_likelihood(data.test_trips).mean()
            line = f"  {reward:<6} seed {seed}: log-likelihood {score:.4f}, {seconds:.0f} s of CPU"
            if predict:
                line += f", next link {accuracy(model, data):.2f}"
            print(f"{line}, converged: {model.status.converged}", flush=True)


def shanghai(sizes: Sequence[int] = TRAIN_SIZES) -> None:
    for size in sizes:
        data = Shanghai(size).load(0)
        markov = accuracy(fit_method(Markov(), data), data)
        print(f"Shanghai, {size:,} trips. Markov's next link: {markov:.2f}")
        compare_routes(ON_SHANGHAI, data, (0, 1, 2), predict=True)


def held_out(network: Network, trips: Trips) -> Dataset:
    """Every fifth trip is a test trip."""
    test = np.arange(len(trips)) % 5 == 0
    return Dataset(network, trips.select(~test), test_trips=trips.select(test))


def borlange() -> None:
    data = Borlange().load(0)
    assert data.trips is not None
    print("Borlänge")
    compare_routes(RuIrl(), held_out(data.network, data.trips), (0,), predict=False)


def large_city() -> None:
    """Generated drivers dislike length and bends, and have a taste of their own for each turn."""
    rng = np.random.default_rng(0)
    network = generate_streets(88, rng)
    length = network.link_attributes["length"].to_numpy()
    turns = -0.8 - 0.5 * (length / length.mean())[network.turn_to]
    turns += rng.normal(0, 0.3, len(turns)) - np.abs(np.nan_to_num(turn_angles(network)))
    truth = Rewards(np.zeros(network.num_links), turns)
    streets = np.intersect1d(network.turn_from, network.turn_to)
    first, last = rng.choice(streets, 2500), rng.choice(rng.choice(streets, 250), 2500)
    data = held_out(network, sample_routes(Routing(network), truth, first, last, rng))
    print(f"A generated city of {network.num_links:,} links and {network.num_turns:,} turns")
    compare_routes(RuIrl(), data, (0,), predict=False)


def flows() -> None:
    methods: dict[str, Method] = {f"irl_f {reward}": IrlF(reward=reward) for reward in REWARDS}
    for scenario in ("berlin_dense", "berlin_sparse"):
        data = Zhong(scenario).load(0)
        assert data.true_flows is not None
        for name, method in (methods | {"scaled": Scaled(), "ipf": Ipf()}).items():
            began = time.process_time()
            model = fit_method(method, data)
            seconds, links = time.process_time() - began, require(model, HasFlows).flows().links
            wape = uncounted_wape(links, data.true_flows, data.counts)
            line = f"{scenario} {name}: WAPE {wape:.2f}, {seconds:.0f} s of CPU"
            print(f"{line}, converged: {model.status.converged}", flush=True)


def main() -> None:
    shanghai()
    borlange()
    flows()
    large_city()
