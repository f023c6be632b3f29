from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nbinom

from rlflow.core import InputError, Network, Trips
from rlflow.core.grid import Grid
from rlflow.core.monitor import Monitor
from rlflow.datasets.park import FEATURES, Park
from rlflow.experiments.models import load_model, save_model
from rlflow.methods.em import Em
from rlflow.solvers.deadline.tracks import arrivals, with_steps

SHADE = np.array([0.0, 1.0, 0.3, 2.0, 0.0, 0.7])
TINY = Grid(2, 3).network(pd.DataFrame({"shade": SHADE}))
PATHS = [
    [0, 1, 5, 5, 5],
    [0, 4, 5],
    [0, 3, 3, 4, 2, 2],
    [2, 1, 2, 1, 1],
    [3, 3, 4, 3, 3],
    [4, 4, 4],
]
TRACKS = Trips.from_paths([*PATHS, [0, 1, 2, 5, 5]], [3, 1, 2, 1, 1, 0.5, 2])


def given(path, deadline, theta):
    """Eq. 30 on the tiny grid, by listing every walk."""
    if any(cell != path[-1] for cell in path[deadline:]):
        return 0.0
    walks = np.array([(path[0], *mid, path[-1]) for mid in product(range(6), repeat=deadline - 1)])
    walks = walks[(np.abs(np.diff(walks % 3)) <= 1).all(axis=1)]

    def weight(cells):
        return np.exp(
            theta[0] * SHADE[cells[..., 1:]].sum(-1) + theta[1] * (np.diff(cells) == 0).sum(-1)
        )

    return weight(path[: deadline + 1]) / weight(walks).sum()


def joint(path, parameters):
    """Eq. 31 for each deadline from 1 on."""
    shortest = max(abs(path[0] % 3 - path[-1] % 3), 1)
    return np.array(
        [
            nbinom.pmf(tau - shortest, shortest, parameters[2]) * given(path, tau, parameters)
            for tau in range(1, len(path))
        ]
    )


def enumerated(parameters):
    return np.log([joint(TRACKS.path(i), parameters).sum() for i in range(len(TRACKS))])


@pytest.fixture(scope="module")
def tiny():
    return Em(["shade", "stay"], accelerate=False).fit(TINY, TRACKS)


@pytest.fixture(scope="module")
def park():
    return Park().load(0)


def test_the_likelihood_equals_enumeration_at_every_iteration(tiny):
    assert tiny.log_likelihood(TRACKS) == pytest.approx(enumerated(tiny.estimates[-1]))
    expected = [TRACKS.weights @ enumerated(row) for row in tiny.estimates]
    assert tiny.log_likelihoods == pytest.approx(expected)
    assert len(expected) > 5
    assert (np.diff(expected) > 0).all()


def test_the_estimate_and_its_errors_match_finite_differences(tiny):
    def total(shift):
        return TRACKS.weights @ enumerated(tiny.estimates[-1] + shift)

    shifts = 1e-3 * np.eye(3)
    assert [(total(a) - total(-a)) / 2e-3 for a in shifts] == pytest.approx([0, 0, 0], abs=2e-3)
    bends = [
        total(a + b) - total(a - b) - total(b - a) + total(-a - b) for a in shifts for b in shifts
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.reshape(bends, (3, 3)) / -4e-6)))
    assert tiny.std_errors == pytest.approx(errors, rel=1e-3)


def test_posteriors_and_scores_under_a_deadline_equal_enumeration(tiny):
    theta, table = tiny.estimates[-1], tiny.deadlines(TRACKS)
    for track in range(len(TRACKS)):
        terms, rows = joint(TRACKS.path(track), theta), table.loc[[track]]
        assert rows["deadline"].tolist() == (np.flatnonzero(terms) + 1).tolist()
        assert rows["probability"].to_numpy() == pytest.approx(terms[terms > 0] / terms.sum())
    padded = with_steps(TRACKS, 5)
    for deadline in (1, 2, 3, 5):
        expected = [given(padded.path(i), deadline, theta) for i in range(len(padded))]
        assert np.exp(tiny.log_likelihood_given(TRACKS, deadline)) == pytest.approx(expected)


def test_the_first_iteration_is_plain_maximum_entropy(tiny):
    def scores(theta):
        paths = map(TRACKS.path, range(len(TRACKS)))
        return np.log([given(path, len(path) - 1, theta) for path in paths])

    first = tiny.estimates[0, :2]
    assert tiny.baseline_log_likelihood(TRACKS) == pytest.approx(scores(first))
    for shift in 1e-3 * np.vstack([np.eye(2), -np.eye(2)]):
        assert TRACKS.weights @ scores(first + shift) < TRACKS.weights @ scores(first)


@pytest.mark.parametrize(("experiment", "bias"), [(1, 1), (2, -1)])
def test_the_papers_experiments(experiment, bias):
    sets = [Park(experiment).load(seed) for seed in range(10)]
    models = [Em().fit(data.network, data.trips) for data in sets]
    assert all(model.status.converged for model in models)
    assert all((np.diff(model.log_likelihoods) > 0).all() for model in models)
    first, last = (np.mean([model.estimates[i] for model in models], axis=0) for i in (0, -1))
    assert last[:3] == pytest.approx([2, 2, 4], abs=0.15)
    assert last[3] == pytest.approx(0.4, abs=0.01)
    assert (bias * (first[:3] - [2, 2, 4]) > 0.15).all()


@pytest.mark.parametrize("deadline", ["negative_binomial", "free_spread"])
def test_another_park_with_many_pairs_and_lengths(deadline):
    rng = np.random.default_rng(1)
    source = Park(layout=["gwwGgp", "gwgggw", "pwwwWw", "ggggww"], rewards=[1, -1.5, 2.5], mu=0.6)
    data = source.walks(rng.choice(24, (10, 2), replace=False).repeat(200, axis=0), rng)
    tracks = with_steps(data.trips, rng.integers(22, 40, len(data.trips)))
    fast, plain = (Em(deadline=deadline, accelerate=on).fit(data.network, tracks) for on in (1, 0))
    truth = [1, -1.5, 2.5, 0.6, 1][: len(fast.names)]
    assert (np.abs(fast.estimates[-1] - truth) < 3 * fast.std_errors).all()
    assert plain.estimates[-1] == pytest.approx(fast.estimates[-1], abs=1e-3)


def test_a_free_spread_finds_deadlines_that_vary_more(park):
    fitted = Em(deadline="free_spread").fit(park.network, park.trips)
    wide = replace(fitted, raw=np.array([0.0, np.log(0.3)]), horizon=80)
    tracks = wide.sample(3000, np.random.default_rng(0))
    assert set(tracks.lengths) == {81}
    free, paper = (
        Em(deadline="free_spread").fit(park.network, tracks),
        Em().fit(park.network, tracks),
    )
    assert free.estimates[-1, 3:] == pytest.approx([0.5, 0.3], abs=0.03)
    assert free.log_likelihoods[-1] > paper.log_likelihoods[-1] + 100


def test_samples_under_a_deadline_match_their_scores(tiny):
    rng = np.random.default_rng(0)
    routes = tiny.sample_given(20_000, rng, origin=0, goal=5, deadline=3).routes()
    expected = np.exp(tiny.log_likelihood_given(routes, 3))
    assert expected.sum() == pytest.approx(1)
    assert routes.weights / 20_000 == pytest.approx(expected, abs=0.01)
    with pytest.raises(InputError, match="no walk from 0_0 is at 1_2 after 1 steps"):
        tiny.sample_given(1, rng, origin=0, goal=5, deadline=1)


def test_a_saved_model_gives_the_same_answers(tiny, tmp_path):
    save_model(tiny, tmp_path)
    loaded = load_model(tmp_path)
    assert loaded.log_likelihood(TRACKS).tolist() == tiny.log_likelihood(TRACKS).tolist()
    pd.testing.assert_frame_equal(loaded.coefficients(), tiny.coefficients())
    first, second = (model.sample(50, np.random.default_rng(0)) for model in (tiny, loaded))
    assert first.links.tolist() == second.links.tolist()


def test_an_interrupted_fit_carries_on(tiny):
    class Keeper(Monitor):
        state = None

        def checkpoint_due(self):
            return True

        def save_checkpoint(self, state):
            self.state = state

        def load_checkpoint(self):
            return self.state

    keeper, method = Keeper(), Em(["shade", "stay"], accelerate=False)
    stopped = replace(method, max_iterations=3).fit(TINY, TRACKS, monitor=keeper)
    assert not stopped.status.converged
    assert "max_iterations" in stopped.status.message
    keeper.state["history"][0, 0] = -1e6  # only a resumed fit can know this
    resumed = method.fit(TINY, TRACKS, monitor=keeper)
    assert resumed.log_likelihoods[0] == -1e6
    assert resumed.estimates == pytest.approx(tiny.estimates)


def with_columns(network, **columns):
    return replace(network, link_attributes=network.link_attributes.assign(**columns))


def test_features_that_sum_to_a_constant_are_named(park, caplog):
    network = with_columns(park.network, grass=lambda t: 1 - t.walkway - t.poi, flat=3.0)
    with pytest.raises(InputError, match=r"^walkway \+ poi \+ grass is constant: it is 1 on every"):
        Em([*FEATURES, "grass"]).fit(network, park.trips)
    with pytest.raises(InputError, match="flat is constant: it is 3"):
        Em(["cherry", "flat"]).fit(network, park.trips)
    assert Em().fit(network, park.trips).names == (*FEATURES, "mu")
    assert "grass is left out" in caplog.text


def test_a_text_column_takes_the_value_of_most_moves_as_the_reference(park):
    cells = park.network.link_attributes
    ground = np.select([cells.walkway == 1, cells.poi == 1], ["walkway", "poi"], "grass")
    model = Em(["ground", "cherry"]).fit(with_columns(park.network, ground=ground), park.trips)
    found = dict(zip(model.names, model.estimates[-1], strict=True))
    expected = {"ground=walkway": 2, "ground=poi": 4, "cherry": 2, "mu": 0.4}
    assert found == pytest.approx(expected, abs=0.15)


def test_a_features_units_change_only_its_coefficient(tiny):
    model = Em(["shade", "stay"]).fit(with_columns(TINY, shade=1e6 * SHADE + 1e7), TRACKS)
    assert model.estimates[-1] * [1e6, 1, 1] == pytest.approx(tiny.estimates[-1], abs=1e-3)
    assert model.std_errors * [1e6, 1, 1] == pytest.approx(tiny.std_errors, rel=1e-3)


def test_ground_that_nobody_enters_has_no_finite_reward(park):
    tracks = park.trips.select(park.trips.link_incidence(park.network).toarray()[:, 12] == 0)
    network = with_columns(park.network, pond=np.arange(25) == 12)
    model = Em().fit(network, tracks)
    assert not model.status.converged
    assert "the reward of pond has no finite estimate" in model.status.message
    assert np.isnan(model.std_errors).tolist() == [False, False, False, True, False]
    held = Em(penalty=0.1).fit(network, tracks)
    assert held.status.converged
    assert -15 < held.estimates[-1, 3] < -2


def test_a_road_network_without_staying_gives_the_logit(caplog):
    links = {"in": ("Z", "A"), "p": ("A", "B"), "q": ("A", "B"), "out": ("B", "C")}
    network = Network.from_links(links, length=[0, 1, 2, 0], toll=[5, 0, 0, 1])
    model = Em().fit(network, Trips.from_paths([[0, 1, 3], [0, 2, 3], [0]], [3, 1, 1]))
    assert model.status.converged
    assert model.estimates[-1] == pytest.approx([-np.log(3), 0, 1], abs=1e-4)
    assert model.std_errors[0] == pytest.approx(1.155, abs=1e-3)
    assert "no standard error for toll, mu" in caplog.text
    assert "1 tracks, such as 3, have only one row" in caplog.text


def test_a_jump_names_its_track():
    jumping = Trips.from_paths([[0, 1, 2], [0, 0, 2]])
    with pytest.raises(InputError, match=r"trip '2', position 3: .* link 0_0 to link 0_2"):
        Em().fit(TINY, jumping)
    with pytest.raises(InputError, match="track '2' jumps further than one move"):
        Em().fit(TINY, replace(jumping, gaps=np.arange(6) == 5))


def test_uneven_times_and_a_short_window_are_reported(park, caplog):
    Em().fit(TINY, replace(TRACKS, times=np.arange(len(TRACKS.links)) + 5.0 * (TRACKS.links == 3)))
    assert "2 tracks, such as 3, have rows that are not 1 s apart" in caplog.text
    Em().fit(park.network, park.trips)
    assert "mu is too high" not in caplog.text
    Em().fit(park.network, with_steps(park.trips.select(arrivals(park.trips) <= 10), 10))
    assert "mu is too high" in caplog.text


def test_the_surface_finds_the_cells_of_a_graph_without_coordinates(tiny):
    bare = replace(TINY, geometry=None, link_attributes=pd.DataFrame({"shade": SHADE}))
    surface = replace(tiny, network=bare).assess(TRACKS).charts[0].table
    assert surface[["x", "y"]].to_numpy().tolist() == (Grid(2, 3).places * [1, -1]).tolist()
    assert surface["reward"].to_numpy() == pytest.approx(tiny.estimates[-1, :2] @ [SHADE, [1] * 6])
    unnamed = replace(bare, link_ids=np.array(list("abcdef"), dtype=object))
    assert "schematic" in replace(tiny, network=unnamed).assess(TRACKS).charts[0].text
