"""Chooses among the links that each step of a trip can mean, by dynamic programming."""

import numpy as np

from rlflow.core.arrays import Bools, Ints
from rlflow.core.kernels import njit

# A break outweighs any number of U-turns, so `w w` is a repeat unless only a U-turn connects.
U_TURN = 1
BREAK = 2**31


@njit(cache=True)
def choose_links(
    options: Ints,
    first: Ints,
    sizes: np.ndarray,
    starts: Bools,
    turn_ptr: Ints,
    turn_to: Ints,
    opposite: Ints,
) -> tuple[Ints, Bools]:
    """The links with the fewest breaks, and the steps where a later option is just as good.

    Step ``i`` can be any of ``options[first[i] : first[i] + sizes[i]]``. With none, it gets -1.
    """
    links = np.full(len(sizes), -1)
    doubtful = np.zeros(len(sizes), dtype=np.bool_)
    bounds = np.append(np.flatnonzero(starts), len(sizes))
    for trip in range(len(bounds) - 1):
        begin, end = bounds[trip], bounds[trip + 1]
        ptr = np.append(0, np.cumsum(sizes[begin:end]))
        to_go = np.zeros(ptr[-1], dtype=np.int64)  # the least cost after each option
        for step in range(end - 1, begin, -1):
            for option in range(sizes[step - 1]):
                link = options[first[step - 1] + option]
                to_go[ptr[step - 1 - begin] + option] = _best(
                    link,
                    options[first[step] : first[step] + sizes[step]],
                    to_go[ptr[step - begin] :],
                    turn_ptr,
                    turn_to,
                    opposite,
                )[0]
        link = -1
        for step in range(begin, end):
            choices = options[first[step] : first[step] + sizes[step]]
            _, link, tied = _best(
                link, choices, to_go[ptr[step - begin] :], turn_ptr, turn_to, opposite
            )
            links[step], doubtful[step] = link, tied
    return links, doubtful


@njit(cache=True, inline="always")
def _best(
    before: int, choices: Ints, to_go: Ints, turn_ptr: Ints, turn_to: Ints, opposite: Ints
) -> tuple[int, int, bool]:
    """The least cost after link ``before``, the first choice that has it, and if another does."""
    least, chosen, tied = 0, -1, False
    for option in range(len(choices)):
        link, cost = choices[option], to_go[option]
        if before >= 0 and link != before:
            allowed = False
            for turn in range(turn_ptr[before], turn_ptr[before + 1]):
                allowed |= turn_to[turn] == link
            cost += U_TURN * (opposite[before] == link) if allowed else BREAK
        if chosen < 0 or cost < least:
            least, chosen, tied = cost, link, False
        elif cost == least:
            tied = True
    return least, chosen, tied
