"""The four periods of Oda's experiments (Section 5.1), generated."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rlflow.baselines.fleet import observe_markets
from rlflow.core.arrays import Floats
from rlflow.datasets.fleet.manhattan import Manhattan
from rlflow.datasets.fleet.sources import TaxiCity
from rlflow.datasets.fleet.world import World
from rlflow.methods.seirl import Seirl
from rlflow.solvers.fleet.markets import Markets, estimate_markets
from rlflow.solvers.fleet.tally import tally

PERIODS = ("19Dec", "20Apr")  # shifted demand, and collapsed demand
LOSSES = {"Normal": 0.0, "Defect5%": 0.05, "Defect10%": 0.1}


@dataclass(frozen=True)
class SimulationSize:
    """How much is simulated."""

    city: type[TaxiCity | Manhattan]
    hours: tuple[int, ...]
    profile_days: int
    train_days: int
    test_days: tuple[int, int]

    @property
    def method(self) -> Seirl:
        return Seirl(profile_share=self.profile_days / (self.profile_days + self.train_days))

    def __str__(self) -> str:
        starts, ends = self.hours[::2], self.hours[1::2]
        spans = " and ".join(f"{a}:00-{b}:00" for a, b in zip(starts, ends, strict=True))
        days = (self.profile_days, self.train_days, *self.test_days)
        return "generated {}, {}; {} profile, {} training, {} and {} test days".format(
            self.city.__name__, spans, *days
        )


@dataclass(frozen=True, eq=False)
class Training:
    """What the methods learn from. The baselines have no profile, so they get its days too."""

    profile: Floats
    train: Markets
    all_days: Markets


@dataclass(frozen=True, eq=False)
class Periods:
    world: World
    training: dict[str, Training]  # by the names of LOSSES
    tests: dict[str, Markets]  # "Normal 19Dec", "Disabled 19Dec", and so on


@lru_cache(maxsize=3)
def generate_periods(design: SimulationSize, seed: int) -> Periods:
    """Every row of the table needs the same periods, so they are kept."""
    world = design.city(hours=list(design.hours)).world(seed)
    part, rng = world.part, np.random.default_rng([seed, 1])
    training, tests = _training(design, world, rng), {}
    changed = world.shifted(), world.collapsed()
    for period, later, days in zip(PERIODS, changed, design.test_days, strict=True):
        for case, closed in (("Normal", None), ("Disabled", world.centre())):
            records = replace(later, closed=closed).records(range(days), rng)
            tests[f"{case} {period}"] = observe_markets(part.whole, *records)[1]
    return Periods(world, training, tests)


def _training(
    design: SimulationSize, world: World, rng: np.random.Generator
) -> dict[str, Training]:
    traces, rides = world.records(range(design.profile_days + design.train_days), rng)
    since, profile = design.method.split_profile(world.part, traces)
    assert profile is not None
    tallies = tally(world.part, traces, rides, since), tally(world.part, traces, rides)
    luck, training = rng.random(len(profile)), {}
    for case, share in LOSSES.items():
        train, all_days = (estimate_markets(one.without(luck < share)) for one in tallies)
        training[case] = Training(profile * (luck >= share), train, all_days)
    return training
