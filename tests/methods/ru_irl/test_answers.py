"""A fitted model's answers, against sums over enumerated routes."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from rlflow.core import Demand, InputError, Network, Trips
from rlflow.core.scenario import Scenario
from rlflow.methods.ru_irl import RuIrl
from rlflow.methods.ru_irl.posterior import CoefficientPosterior
from rlflow.models.route_choice import prediction

ENDS = ["AB", "BC", "BC", "CA", "CD", "BD", "DE", "AC", "DB"]
LENGTH = np.array([1.0, 1.0, 1.3, 0.8, 1.1, 2.0, 1.0, 2.2, 0.9])
NETWORK = Network.from_links({f"l{i}": tuple(ends) for i, ends in enumerate(ENDS)}, length=LENGTH)
TRAINING = Trips.from_paths([[0, 1, 4, 6], [0, 5], [7, 4]], [5, 3, 2])
COST = 2.0
CONVENTIONS = [(origin, end) for origin in ("link", "node") for end in ("node", "link")]
conventions = pytest.mark.parametrize(("origin", "destination"), CONVENTIONS)


def model_of(origin="link", destination="node", **settings):
    method = RuIrl(features=["length"], origin=origin, destination=destination, **settings)
    return replace(method, fixed={"length": -COST}).fit(NETWORK, TRAINING)


@cache
def walks(link, steps=15):
    onward = [after for after, ends in enumerate(ENDS) if ends[0] == ENDS[link][1] and steps > 1]
    return [(link,), *((link, *rest) for after in onward for rest in walks(after, steps - 1))]


@cache
def routes(first, last, origin, destination, cost=COST):
    """The probability of each route between two ends."""
    starts = [link for link, ends in enumerate(ENDS) if ends[0] == ENDS[first][0]]
    weights = {}
    for walk in (
        walk for link in (starts if origin == "node" else [first]) for walk in walks(link)
    ):
        arrives = ENDS[walk[-1]][1] == ENDS[last][1]
        if arrives if destination == "node" else walk[-1] == last and last not in walk[:-1]:
            weights[walk] = np.exp(-cost * LENGTH[list(walk[origin == "link" :])].sum())
    total = sum(weights.values())
    return {walk: weight / total for walk, weight in weights.items()}


@conventions
@pytest.mark.parametrize("solver", ["elimination", "iteration"])
def test_likelihoods_and_flows(origin, destination, solver):
    model, chances = model_of(origin, destination, solver=solver), routes(0, 4, origin, destination)
    scores = model.log_likelihood(Trips.from_paths(list(chances)))
    assert np.exp(scores) == pytest.approx(list(chances.values()), rel=1e-5)
    flows = np.zeros(len(ENDS))
    for first, last, volume in zip(TRAINING.first, TRAINING.last, TRAINING.weights, strict=True):
        for walk, chance in routes(first, last, origin, destination).items():
            np.add.at(flows, list(walk), volume * chance)
    assert model.flows().links == pytest.approx(flows, abs=1e-4)


@conventions
def test_discounted_probabilities_sum_to_one_and_match_sampling(origin, destination):
    model = model_of(origin, destination, gamma=0.97)
    every = list(routes(0, 6, origin, destination))
    chances = np.exp(model.log_likelihood(Trips.from_paths(every)))
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    drawn = model.sample(20_000, np.random.default_rng(0))
    seen = Counter(tuple(drawn.path(i)) for i in np.flatnonzero(drawn.last == 6))
    assert [seen[walk] / seen.total() for walk in every] == pytest.approx(chances, abs=0.015)


@conventions
def test_the_flows_of_sampled_trips_converge(origin, destination):
    model = model_of(origin, destination)
    loads = model.sample(50_000, np.random.default_rng(0)).link_loads(NETWORK)
    assert loads / 5000 == pytest.approx(model.flows().links, abs=0.06)


@conventions
@pytest.mark.parametrize("seen", [(0, 4, 6), (0, 3, 1), (0, 1, 5), (0, 8, 4)])
def test_a_gap_sums_over_its_fillings(origin, destination, seen):
    trip = replace(
        Trips.from_paths([seen]), gaps=[False, True, seen[1:] == (1, 5) or seen[1] in (3, 8)]
    )
    expected = 0.0
    for walk, chance in routes(seen[0], seen[-1], origin, destination).items():
        if (walk[0], walk[-1]) == (seen[0], seen[-1]):
            middle = walk[1:-1] if trip.gaps[2] else walk[1:-1][-1:]
            expected += chance * middle.count(seen[1])
    score = model_of(origin, destination).log_likelihood(trip)[0]
    assert np.exp(score) == pytest.approx(expected, rel=0.01)


def test_gaps_are_fitted_and_filled_with_the_best_walk():
    gapped = Trips(
        [0, 4, 6, 0, 6, 6, 0], [0, 3, 5, 7], [1, 1, 1], list("xyz"), gaps=[0, 1, 0, 0, 1, 0, 1]
    )
    filled = model_of().fill_gaps(gapped)
    assert [filled.path(i).tolist() for i in range(3)] == [[0, 1, 4, 6], [0, 5, 6], [6, 0]]
    assert filled.after_gaps.tolist() == [8]  # nothing leads on from l6

    drawn = model_of().sample(4000, np.random.default_rng(0))
    hidden = np.zeros(len(drawn.links), dtype=bool)
    hidden[drawn.ptr[:-1][drawn.lengths >= 4] + 2] = True
    ptr = np.concatenate([[0], np.cumsum(drawn.lengths - (drawn.lengths >= 4))])
    trips = replace(Trips.numbered(drawn.links[~hidden], ptr), gaps=np.roll(hidden, 1)[~hidden])
    model = RuIrl(features=["length"]).fit(NETWORK, trips)
    assert model.status.converged
    assert model.coefficients()["estimate"][0] == pytest.approx(-COST, abs=0.25)


def destinations(destination):
    return list(range(len(ENDS))) if destination == "link" else [3, 0, 1, 4, 6]


@conventions
@pytest.mark.parametrize("costs", [[COST], [1.8, 3.0]])
@pytest.mark.parametrize("table_size", [1, 1000])
def test_equation_21(origin, destination, costs, table_size, monkeypatch):
    monkeypatch.setattr(prediction, "TABLE_SIZE", table_size)
    model = model_of(origin, destination).with_destination_prior("uninformed")
    if len(costs) > 1:
        draws = -np.repeat(costs, 5).reshape(2, 5, 1)
        model = replace(model, posterior=CoefficientPosterior(("length",), draws, np.ones(2), None))
    prefixes = [(0, 2), (7, 4, 8), (0,)]
    trips = Trips.from_paths(prefixes)
    expected, ends = [], []
    for prefix in prefixes:
        onward, there = Counter(), Counter()
        for cost in costs:
            for last in destinations(destination):
                for walk, chance in routes(prefix[0], last, origin, destination, cost).items():
                    if walk[: len(prefix)] == prefix:
                        onward[walk[len(prefix) : len(prefix) + 1]] += chance
                        there[f"l{last}" if destination == "link" else ENDS[last][1]] += chance
        del onward[()]
        expected += [
            onward[link,] / onward.total()
            for link in range(9)
            if ENDS[link][0] == ENDS[prefix[-1]][1]
        ]
        ends.append({name: chance / there.total() for name, chance in there.items()})
    assert model.next_turns(trips, trips.ptr[1:] - 1) == pytest.approx(expected, abs=1e-4)
    for (_, rows), chances in zip(
        model.likely_destinations(trips, 9).groupby("trip_id"), ends, strict=True
    ):
        assert dict(rows.iloc[:, 1:].to_numpy()) == pytest.approx(chances, abs=1e-4)


def test_the_informed_prior_follows_the_training_trips():
    model, start = model_of(), Trips.from_paths([[0]])
    assert model.likely_destinations(start, 2)["node_id"].tolist() == ["E", "D"]
    assert (
        model.with_destination_prior("uninformed")
        .likely_destinations(start, 2)["probability"]
        .max()
        < 0.21
    )


@conventions
def test_steps_and_typical_likelihood(origin, destination):
    model, chances = model_of(origin, destination), routes(0, 6, origin, destination)
    trip = Trips.from_paths([[0, 2, 4, 6]])
    masses = [
        sum(p for walk, p in chances.items() if walk[:n] == (0, 2, 4, 6)[:n]) for n in (1, 2, 3, 4)
    ]
    assert model.step_log_probabilities(trip)[1:] == pytest.approx(
        np.diff(np.log(masses)), abs=1e-5
    )
    p = np.array(list(chances.values()))
    mean, sd = model.typical_log_likelihood(trip)
    assert mean[0] == pytest.approx(p @ np.log(p), abs=1e-3)
    assert sd[0] == pytest.approx(np.sqrt(p @ (np.log(p) - mean[0]) ** 2), abs=1e-2)


def test_the_best_route_also_where_some_rewards_are_positive():
    chances = routes(0, 6, "link", "link")
    assert tuple(model_of().best_route(0, 6).links) == max(chances, key=chances.get)
    pays = replace(NETWORK, link_attributes=NETWORK.link_attributes.assign(bonus=np.eye(9)[2]))
    model = RuIrl(features=["length", "bonus"], fixed={"length": -3, "bonus": 4.5}).fit(
        pays, TRAINING
    )
    assert model.best_route(0, 6).links.tolist() == [0, 2, 4, 6]
    with pytest.raises(InputError, match="no route leads from link l6"):
        model.best_route(6, 0)


def test_closing_links_moves_trips_and_reports_those_with_no_route():
    closed = np.isin(np.arange(9), [5, 6, 7])
    result = model_of().assign(Scenario(closed))
    assert result.unserved.to_numpy().tolist() == [["link l0", "E", 5], ["link l7", "D", 2]]
    assert not result.flows.links[closed].any()
    assert result.flows.links[4] - result.flows.links[8] == pytest.approx(3)


def test_another_demand_is_assigned_and_sampled(caplog):
    nodes = NETWORK.nodes.ids.tolist()
    demand = Demand(
        [nodes.index(n) for n in "AEB"], [nodes.index(n) for n in "EAB"], [20_000, 7, 1]
    )
    model = model_of(destination="link")
    result = model.assign(Scenario(demand=demand))
    assert result.unserved.to_numpy().tolist() == [["E", "A", 7]]
    drawn = model.sample_demand(demand, None, np.random.default_rng(0))
    assert (len(drawn), drawn.dropped) == (20_000, 7)
    assert drawn.link_loads(NETWORK) == pytest.approx(result.flows.links, abs=250)
    assert "1 trips end where they start" in caplog.text


def test_congestion_settles_at_the_logit_equilibrium():
    columns = {"travel_time": [10, 14], "capacity": [300, 900], "toll": [0, 1]}
    network = Network.from_links({"p": ("A", "B"), "q": ("A", "B")}, **columns)
    method = RuIrl(features=["travel_time"], origin="node", fixed={"travel_time": -0.5})
    scenario, trips = Scenario(scale=1000, congestion="travel_time"), Trips.from_paths([[0]])

    def excess(x):
        return (
            1000
            * expit(
                0.5 * (14 * (1 + 0.15 * ((1000 - x) / 900) ** 4) - 10 * (1 + 0.15 * (x / 300) ** 4))
            )
            - x
        )

    result = method.fit(network, trips).assign(scenario)
    assert result.status.converged
    assert result.flows.links[0] == pytest.approx(brentq(excess, 0, 1000), abs=0.1)
    with pytest.raises(InputError, match="travel_time is a cost"):
        replace(method, features=["toll"], fixed={"toll": -1}).fit(network, trips).assign(scenario)
