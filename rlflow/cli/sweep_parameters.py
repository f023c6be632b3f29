"""The ``parameters`` of a W&B sweep file, as the axes of a sweep."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from rlflow.cli.arguments import dotted, override_text
from rlflow.core import InputError
from rlflow.core.errors import check_choice, check_setting
from rlflow.experiments.sweep.distributions import (
    Categorical,
    Continuous,
    Distribution,
    number_text,
)
from rlflow.experiments.sweep.plan import MAX_JOBS

INTERVALS = {
    "uniform": "interval({min},{max})",
    "int_uniform": "int(interval({min},{max}))",
    "log_uniform_values": "tag(log,interval({min},{max}))",
}
# The keys of each distribution, with their defaults. None is for a key that must be given.
BOUNDS: dict[str, float | None] = {"min": None, "max": None}
ROUNDABLE: dict[str, Mapping[str, float | None]] = {
    **dict.fromkeys(("uniform", "log_uniform", "log_uniform_values"), BOUNDS),
    **{name: {"mu": 0, "sigma": 1} for name in ("normal", "log_normal")},
    "beta": {"a": 1, "b": 1},
}
KEYS: dict[str, Mapping[str, float | None]] = {
    "constant": {"value": None},
    "categorical": {"values": None},
    "categorical_w_probabilities": {"values": None, "probabilities": None},
    **dict.fromkeys(("int_uniform", "inv_log_uniform", "inv_log_uniform_values"), BOUNDS),
    **ROUNDABLE,
    **{f"q_{name}": {**keys, "q": 1} for name, keys in ROUNDABLE.items()},
}
MAX_EXPONENT = 700


def flat_parameters(parameters: Any, prefix: str = "") -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each parameter by its dotted name. ``parameters`` may be nested in a parameter."""
    for name, given in parameters.items():
        key = f"{prefix}{name}"
        if not isinstance(given, Mapping):
            raise InputError(f"{key} is {given!r}, but needs a value, values, or min and max")
        if set(given) == {"parameters"} and isinstance(given["parameters"], Mapping):
            yield from flat_parameters(given["parameters"], f"{key}.")
        elif set(given) == {"value"}:
            yield from ((inner, {"value": x}) for inner, x in dotted(key, given["value"]))
        else:
            yield key, given


def parameter_axis(key: str, given: Mapping[str, Any], drawn: bool) -> str | Distribution:
    """In Hydra's grammar where it can say it. An axis that is not ``drawn`` must be a list."""
    kind = _kind(key, given)
    if kind == "constant":
        return override_text(given["value"])
    if kind == "categorical":
        return ",".join(_values(key, given["values"]))
    if kind == "categorical_w_probabilities" and drawn:
        return _categorical(key, given)
    if kind in ("int_uniform", "q_uniform") and not drawn:
        return _steps(key, kind, _numbers(key, kind, given))
    if not drawn:
        raise InputError(
            f"{key} has the distribution {kind}, which has no grid. A grid, and any setting that "
            "is not the method's, takes values without probabilities, int_uniform or q_uniform"
        )
    return _continuous(kind, _numbers(key, kind, given))


def _kind(key: str, given: Mapping[str, Any]) -> str:
    if "distribution" in given:
        kind = str(given["distribution"])
    elif "values" in given:
        kind = "categorical_w_probabilities" if "probabilities" in given else "categorical"
    elif "value" in given:
        kind = "constant"
    elif BOUNDS.keys() & given.keys():
        whole = all(isinstance(given.get(end), int) for end in BOUNDS)
        kind = "int_uniform" if whole else "uniform"
    else:
        raise InputError(f"{key} needs a value, values, min and max, a distribution or parameters")
    check_choice(f"the distribution of {key}", kind, KEYS)
    for name in given:
        check_choice(f"a key of {key} ({kind})", name, ["distribution", *KEYS[kind]])
    if absent := [name for name, x in KEYS[kind].items() if x is None and name not in given]:
        raise InputError(f"{key} ({kind}) needs {' and '.join(absent)}")
    return kind


def _values(key: str, values: Any) -> list[str]:
    if not isinstance(values, list) or not values:
        raise InputError(f"the values of {key} must be a list of one or more, not {values!r}")
    return [override_text(value) for value in values]


def _categorical(key: str, given: Mapping[str, Any]) -> Categorical:
    values, listed = _values(key, given["values"]), given["probabilities"]
    name = f"the list of probabilities of {key}"
    valid = isinstance(listed, list) and len(listed) == len(values)
    check_setting(name, listed, valid, "as long as its values")
    shares = [finite_number(f"a probability of {key}", share) for share in listed]
    valid = min(shares) >= 0 and math.isclose(sum(shares), 1, rel_tol=1e-3)
    check_setting(name, listed, valid, "of numbers from 0 to 1 that sum to 1")
    kept = [index for index, share in enumerate(shares) if share]
    return Categorical([values[i] for i in kept], [shares[i] / sum(shares) for i in kept])


def finite_number(name: str, value: Any) -> float:
    """YAML reads ``1e-4`` as text."""
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    raise InputError(f"{name} is {value!r}, but must be a number")


def _numbers(key: str, kind: str, given: Mapping[str, Any]) -> dict[str, float]:
    numbers = {}
    for name, default in KEYS[kind].items():
        label = f"the {name} of {key}"
        x = numbers[name] = finite_number(label, given.get(name, default))
        if name in ("q", "sigma", "a", "b") or kind.endswith("_values"):
            check_setting(label, x, x > 0, "above 0")
        elif kind.endswith(("log_uniform", "log_normal")):
            check_setting(label, x, abs(x) < MAX_EXPONENT, f"a natural logarithm, in {kind}")
        elif kind == "int_uniform":
            check_setting(label, x, x.is_integer(), "a whole number")
    if "min" in numbers:
        low, high = numbers["min"], numbers["max"]
        check_setting(f"the max of {key}", high, low <= high, f"at least its min, {low}")
    return numbers


def _steps(key: str, kind: str, numbers: Mapping[str, float]) -> str:
    """As in W&B's grid, whole numbers include ``max``, and the steps of ``q_uniform`` do not."""
    low, step = numbers["min"], numbers.get("q", 1)
    size = round((numbers["max"] - low) / step, 9) + (kind == "int_uniform")
    check_setting(f"the number of values of {key}", size, size <= MAX_JOBS, f"at most {MAX_JOBS:,}")
    return ",".join(number_text(low + index * step) for index in range(math.ceil(size) or 1))


def _continuous(kind: str, numbers: dict[str, float]) -> str | Continuous:
    q, kind = numbers.pop("q", None), kind.removeprefix("q_")
    if kind == "beta":
        return Continuous("beta", numbers, q)
    if kind == "normal":
        return Continuous("norm", {"loc": numbers["mu"], "scale": numbers["sigma"]}, q)
    if kind == "log_normal":
        return Continuous("lognorm", {"s": numbers["sigma"], "scale": math.exp(numbers["mu"])}, q)
    low, high = numbers["min"], numbers["max"]
    if kind == "inv_log_uniform":  # the bounds are those of log(1 / x)
        low, high = -high, -low
    if kind.endswith("log_uniform"):
        low, high = math.exp(low), math.exp(high)
    if "log" in kind:  # if 1 / x is log-uniform, so is x
        kind = "log_uniform_values"
    if low == high:
        return number_text(low if q is None else round(low / q) * q)
    if q is None:
        return INTERVALS[kind].format(min=number_text(low), max=number_text(high))
    if kind == "uniform":
        return Continuous("uniform", {"loc": low, "scale": high - low}, q)
    return Continuous("loguniform", {"a": low, "b": high}, q)
