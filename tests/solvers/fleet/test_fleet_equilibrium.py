from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from rlflow.core import InputError, SolverError
from rlflow.datasets.fleet.simulator import Passengers, Shifts, simulate
from rlflow.evaluation.metrics import turn_mismatch
from rlflow.solvers.fleet.as_published import printed_equilibrium
from rlflow.solvers.fleet.driver import Bellman
from rlflow.solvers.fleet.equilibrium import equilibrium, follow
from tests.fleets import dense_rides, morning, tiny_market


def test_the_equilibrium_satisfies_the_papers_equations_written_densely():
    mdp, driver = tiny_market()
    state = equilibrium(mdp, driver, tolerance=1e-11)
    here, there, values = mdp.network.turn_from, mdp.network.turn_to, state.values
    chance, minutes, fares = dense_rides(mdp)
    rho = 1 - np.exp(-mdp.arrivals / (state.passes + mdp.dropout))
    later = driver.gamma ** (mdp.minutes[:, None] + minutes) * values
    ride = (chance * (driver.bonus * fares + later)).sum(axis=1)
    cruise = (1 - rho[here]) * driver.gamma ** mdp.minutes[here] * values[there]
    q = (rho * ride)[here] + cruise - driver.costs
    assert values == pytest.approx([logsumexp(q[here == link]) for link in range(9)], abs=1e-8)
    assert state.policy == pytest.approx(np.exp(q - values[here]), abs=1e-8)
    onward = np.bincount(there, ((1 - rho) * state.passes)[here] * state.policy)
    assert state.passes == pytest.approx((rho * state.passes) @ chance + onward, abs=1e-8)
    occupied = (rho * state.passes) @ (chance * minutes).sum(axis=1)
    assert state.passes @ mdp.minutes + occupied == pytest.approx(mdp.taxis)


def test_algorithm_1_as_printed_reaches_the_same_fixed_point():
    world = morning()[1]
    for mdp, driver in (tiny_market(), (world.mdp(0), world.driver(0))):
        fast, slow = (f(mdp, driver, tolerance=1e-7) for f in (equilibrium, printed_equilibrium))
        assert slow.turns == pytest.approx(fast.turns, rel=1e-4)
        assert slow.values == pytest.approx(fast.values, abs=1e-4)
        assert slow.vacant + slow.occupied == pytest.approx(mdp.taxis, rel=1e-5)
        assert 5 * fast.status.steps < slow.status.steps


@pytest.mark.parametrize("factor", [0.01, 0.1, 1, 10, 100])
@pytest.mark.parametrize("greed", [1, 10])
def test_any_fleet_settles_and_is_conserved(factor, greed):
    world = morning()[1]
    mdp, driver = world.mdp(0), world.driver(0)
    mdp = replace(mdp, taxis=factor * mdp.taxis)
    state = equilibrium(mdp, replace(driver, bonus=greed * driver.bonus))
    assert state.vacant + state.occupied == pytest.approx(mdp.taxis)
    assert state.pickup == pytest.approx(mdp.pickup(state.passes), rel=0.05)


def test_the_equilibrium_matches_single_taxis_where_pickups_are_rare():
    world, rng = morning()[1], np.random.default_rng(0)
    mdp, seconds = replace(world.mdp(0), taxis=150), 150 * 3600.0
    state, (chance, minutes, fares) = equilibrium(mdp, world.driver(0)), dense_rides(mdp)
    origins = np.repeat(np.arange(len(chance)), rng.poisson(mdp.arrivals * seconds / 60))
    ends = origins, (chance.cumsum(axis=1)[origins] < rng.random((len(origins), 1))).sum(axis=1)
    arrivals = rng.uniform(0, seconds, len(origins))
    leaving = arrivals + rng.exponential(60 / mdp.dropout, len(origins))
    passengers = Passengers(*ends, arrivals, leaving, 60 * minutes[ends], fares[ends])
    shifts = Shifts(np.array([0, seconds]), np.array([150]), state.policy[None])
    traces, rides = simulate(mdp.network, 60 * mdp.minutes, shifts, passengers, rng)

    assert state.rides.sum() / state.passes.sum() < 0.03
    seen = traces.trips.turn_loads(mdp.network) * 60 / seconds
    assert turn_mismatch(mdp.network, seen, state.turns) < 0.05
    assert len(rides) * 60 / seconds == pytest.approx(state.rides.sum(), rel=0.1)
    busy = mdp.minutes[traces.trips.links].sum() + rides.minutes.sum()
    assert busy * 60 / seconds == pytest.approx(150, rel=0.005)


def test_following_the_equilibrium_policy_gives_the_equilibrium():
    mdp, driver = tiny_market()
    state = equilibrium(mdp, driver, tolerance=1e-10)
    assert follow(mdp, state.policy, tolerance=1e-10).passes == pytest.approx(state.passes)


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    mdp, driver = tiny_market()
    pickup = mdp.pickup(mdp.even_passes())
    turns = np.random.default_rng(1).uniform(0, 9, len(driver.costs))

    def likelihood(costs):
        policy = Bellman(mdp, replace(driver, costs=costs), pickup).solve(tolerance=1e-12).policy
        return turns @ np.log(policy)

    steps = 1e-5 * np.eye(len(turns))
    numeric = [(likelihood(driver.costs + h) - likelihood(driver.costs - h)) / 2e-5 for h in steps]
    bellman = Bellman(mdp, driver, pickup)
    expected = bellman.expected_turns(bellman.solve().policy, turns)
    assert expected - turns == pytest.approx(numeric, abs=1e-5)


def test_a_solver_that_runs_out_of_steps_says_so():
    for solve in (equilibrium, printed_equilibrium):
        with pytest.raises(SolverError, match="no equilibrium"):
            solve(*tiny_market(), max_steps=1)


def test_a_market_without_demand_is_refused():
    with pytest.raises(InputError, match="no demand"):
        replace(tiny_market()[0], arrivals=np.zeros(9))
