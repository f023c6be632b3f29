"""From the command line's lists, ranges and intervals to the plan of a sweep."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from math import prod
from types import NoneType
from typing import Any, get_args

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep

from rlflow.cli.compose import explained, no_such_setting
from rlflow.cli.sweep_files import Settings, read_sweep_file
from rlflow.cli.sweep_parameters import finite_number
from rlflow.cli.usage import GROUPS, options
from rlflow.core import InputError
from rlflow.core.errors import check_choice, check_setting
from rlflow.experiments.sweep.distributions import Distribution
from rlflow.experiments.sweep.plan import Axis, Interval, SweepPlan
from rlflow.experiments.sweep.search import load_optuna

HOLDOUT = "0.2"  # for an objective that needs one, unless the user gives it
START, END = "data.period.start", "data.period.end"

Axes = dict[str, Axis]


def plan_sweep(overrides: Mapping[str, str]) -> SweepPlan:
    """What is on the command line replaces what a sweep file says."""
    given = dict(overrides)
    file = read_sweep_file(given.pop("sweep"), given) if "sweep" in given else {}
    settings = _beneath(file, given)
    own = _own_settings(settings)
    if own.get("objective", "").startswith("validation_"):
        settings.setdefault("holdout", HOLDOUT)
    with explained():
        axes = _paired({key: _axis(key, value) for key, value in settings.items()})
    if "trials" in own or any(isinstance(axis, Interval) for axis in axes.values()):
        own.setdefault("method", "bayes")
    plan = SweepPlan(axes, **own)
    if plan.method == "grid":
        return plan
    load_optuna()
    if plan.run_cap and "trials" not in own:
        # The cap counts the runs that the file asks for. Seeds on the command line multiply it.
        repeats = [x for key, x in axes.items() if key in file and key not in (*given, *plan.tuned)]
        runs = prod(len(axis) for axis in repeats if isinstance(axis, Sequence))
        plan = replace(plan, trials=max(plan.run_cap // runs, 1))
    return plan


def _beneath(file: Settings, given: dict[str, str]) -> Settings:
    """The file's settings of its own data set do not suit another."""
    if "data" in given and given["data"] != file.get("data", given["data"]):
        file = {key: value for key, value in file.items() if not key.startswith("data.")}
    return {**file, **given}


def _own_settings(settings: Settings) -> dict[str, Any]:
    """Take out the ``sweep.*`` keys."""
    kinds: dict[str, Any] = {x.name: x.type for x in fields(SweepPlan) if x.name != "axes"}
    own: dict[str, Any] = {}
    for key in [key for key in settings if key.startswith("sweep.")]:
        name, value = key.removeprefix("sweep."), str(settings.pop(key))
        if name not in kinds:
            raise InputError(no_such_setting(key, list(kinds)))
        if value == "null" and NoneType in get_args(kinds[name]):
            continue
        kind, *_ = get_args(kinds[name]) or [kinds[name]]
        if kind is bool:
            check_choice(key, value.lower(), ("true", "false"))
            own[name] = value.lower() == "true"
        else:
            check_setting(key, value, kind is not int or value.isdecimal(), "a whole number")
            own[name] = finite_number(key, value) if kind is float else kind(value)
    return own


def _axis(key: str, text: str | Distribution) -> Axis:
    if not isinstance(text, str):
        return text
    override = OverridesParser.create().parse_override(f"{key}={text}")
    value = override.value()
    if isinstance(value, IntervalSweep):
        assert value.start is not None
        assert value.end is not None
        return Interval(value.start, value.end, "log" in value.tags, isinstance(value.start, int))
    if isinstance(value, Glob):
        return value.filter(options(key) if key in GROUPS else [])
    if override.is_sweep_override():
        texts = override.sweep_string_iterator()  # which escapes a time's colon without need
        return [re.sub(r"(?<=\d)\\:(?=\d)", ":", text) for text in texts]
    return [text]


def _paired(axes: Axes) -> Axes:
    """Several starts and several ends are so many periods, and not every combination."""
    starts, ends = axes.get(START, []), axes.get(END, [])
    if (
        not isinstance(starts, Sequence)
        or not isinstance(ends, Sequence)
        or min(len(starts), len(ends)) < 2
    ):
        return axes
    if len(starts) != len(ends):
        raise InputError(f"{START} has {len(starts)} times and {END} has {len(ends)}: give pairs")
    periods = [f"{start}-{end}".replace("'", "") for start, end in zip(starts, ends, strict=True)]
    others = {key: axis for key, axis in axes.items() if key not in (START, END)}
    return {"data.period": periods} | others
