"""What a model's periods and classes mean for its sampled trips, and for a changed network."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rlflow.core import Network, Strata, Trips
from rlflow.core.arrays import Floats
from rlflow.core.profiles import Profiles
from rlflow.core.slices import ALL
from rlflow.core.uses import open_to

ROUNDS = 25  # of proportional fitting
REACH = 12  # turns over which diverted traffic keeps the profile of the links that it left


def with_departures(
    profiles: Profiles, network: Network, trips: Trips, rng: np.random.Generator
) -> Trips:
    """Give each trip a class and a time, so that every link's trips have that link's profile."""
    routes, slices = trips.routes(), profiles.slices
    passes = routes.link_incidence(network)
    wanted = profiles.shares.reshape(network.num_links, -1).astype(np.float32)
    means = sp.csr_array(passes / routes.lengths[:, None]).astype(np.float32)
    loads = sp.csr_array(passes.T * routes.weights).astype(np.float32)
    loads = sp.csr_array(loads / np.maximum(loads.sum(axis=1), 1e-12)[:, None])
    chances = means @ wanted + 1e-12
    chances *= np.where(means @ (wanted == 0) > 0, 1e-9, 1)
    for _ in range(ROUNDS):
        chances /= chances.sum(axis=1, keepdims=True)
        chances *= np.exp(means @ np.log((wanted + 1e-9) / (loads @ chances + 1e-9)))
    chances = chances.astype(np.float64)
    whole = np.diff(np.floor(np.cumsum(routes.weights) + 0.5), prepend=0).astype(np.int64)
    drawn = rng.multinomial(whole, chances / chances.sum(axis=1, keepdims=True))
    route, cell = (np.repeat(index, drawn[drawn > 0]) for index in np.nonzero(drawn))
    period, kind = np.divmod(cell, len(slices.classes))
    # Whole seconds, so that no file's rounding moves a trip into the next period.
    leaves = slices.begin[period] + np.floor(rng.random(len(cell)) * 3600 * slices.hours[period])
    order = np.argsort(leaves, kind="stable")
    chosen = routes.select(route[order])
    times = np.full(len(chosen.links), np.nan)
    times[chosen.ptr[:-1]] = leaves[order]
    names = np.array([name * (name != ALL) for name in slices.classes], dtype=object)
    return replace(
        Trips.numbered(chosen.links, chosen.ptr),
        times=None if np.isnan(leaves).all() else times,
        dropped=trips.dropped,
        strata=Strata.at(leaves[order], names[kind[order]]),
    )


def after_change(
    profiles: Profiles, network: Network, before: Floats, after: Floats, growth: float | None = 1.0
) -> Profiles:
    """Traffic that moves takes its periods and classes along. New links come last in ``network``.

    A link that loses traffic keeps its profile. One that gains gets, for the gain, the profile
    of the links near it that lose. The gain that growth explains has the link's own profile.
    ``growth`` is the factor on all trips, or ``None`` for that of the typical link.
    """
    added = ((0, network.num_links - len(profiles.shares)), (0, 0))
    shares, errors = (
        np.pad(x.reshape(len(x), -1), added) for x in (profiles.shares, profiles.errors)
    )
    if growth is None:
        growth = float(np.median(after[before > 0] / before[before > 0])) if before.any() else 1.0
    kept = np.minimum(after, growth * before)
    lost, gained = growth * before - kept, after - kept
    # Of the traffic that has gone, and else of that which is there.
    source = (lost + 1e-6 * before + 1e-12)[:, None] * shares
    onward = network.turn_matrix(np.ones(network.num_turns))
    onward = sp.csr_array(onward + onward.T)
    step = sp.csr_array(onward / np.maximum(onward.sum(axis=1), 1)[:, None])
    near = source
    for _ in range(REACH):
        near = source + 0.8 * (step @ near)
    # A detour runs parallel to what it avoids, which may be far away.
    near += 0.01 * source.mean(axis=0)
    if profiles.slices.classes != (ALL,):
        names = profiles.slices.classes
        allowed = np.column_stack([open_to(network.link_attributes, name) for name in names])
        near *= np.tile(allowed | ~allowed.any(axis=1, keepdims=True), profiles.slices.shape[0])
    near = (near + 1e-300) / (near + 1e-300).sum(axis=1, keepdims=True)
    moved = np.where(after > 0, gained / np.maximum(after, 1e-300), shares.sum(axis=1) == 0)
    moved = moved[:, None]
    # The moved traffic's profile is a guess, and may as well be the link's own.
    errors = np.hypot(errors, moved * (near - shares) / 2).astype(np.float32)
    shape = (network.num_links, *profiles.slices.shape)
    shares = ((1 - moved) * shares + moved * near).reshape(shape)
    return replace(profiles, shares=shares, errors=errors.reshape(shape), metrics={})
