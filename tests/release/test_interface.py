"""A program that was written against a release keeps working."""

import importlib
import json
import pkgutil
from dataclasses import MISSING, fields
from operator import attrgetter
from pathlib import Path

import gymnasium
import pytest

from rlflow.cli.usage import COMMANDS, CONFIGS
from rlflow.core.stored import STORED
from tests.release.interface import arguments, config_keys, schema_of

RELEASE = json.loads((Path(__file__).parent / "e2d13b0" / "interface.json").read_text())


def breaks(released, current):
    """Why a call with the released arguments might fail or mean something else."""
    old, new = released.split(), current.split()
    by_place = [[one.rstrip("=") for one in names if one[0] != "*"] for names in (old, new)]
    if by_place[1][: len(by_place[0])] != by_place[0]:
        yield "the order differs"
    needed = [{one.strip("*") for one in names if one[-1] != "="} for names in (old, new)]
    yield from (f"{name} is needed" for name in needed[1] - needed[0])
    known = [{one.strip("*=") for one in names} for names in (old, new)]
    yield from (f"{name} is gone" for name in known[0] - known[1])


@pytest.mark.parametrize(
    ("current", "causes"),
    [
        ("a b= *c=", []),
        ("a= b= d= *c= *e=", []),
        ("a d= b= *c=", ["the order differs"]),
        ("a b *c=", ["b is needed"]),
        ("a b= *c= *d", ["d is needed"]),
        ("a b=", ["c is gone"]),
    ],
)
def test_only_a_last_argument_with_a_default_is_no_break(current, causes):
    assert list(breaks("a b= *c=", current)) == causes


def test_modules_keep_their_names_and_arguments():
    faults = []
    for path, names in RELEASE["modules"].items():
        module = importlib.import_module(path)
        for name, released in names.items():
            try:
                value = attrgetter(name)(module)
            except AttributeError:
                faults.append(f"{path}.{name} is gone")
                continue
            if released is not None:
                faults += [f"{path}.{name}: {x}" for x in breaks(released, arguments(value))]
    assert faults == []


def test_a_module_is_a_name_of_its_package():
    for path in RELEASE["modules"].keys() - {"rlflow", "rlflow.cli.usage"}:  # a function hides it
        package, _, name = path.rpartition(".")
        found = getattr(__import__(package, fromlist=[name]), name)
        assert found is importlib.import_module(path), path


def test_configs_keep_their_class_paths_and_keys():
    for name, (schema, keys) in RELEASE["configs"].items():
        assert (CONFIGS / name).is_file()
        if schema is not None:
            for path in (schema, schema_of(CONFIGS / name)):
                assert set(keys.split()) <= set(config_keys(pkgutil.resolve_name(path))), name


def test_commands_and_environments_remain():
    importlib.import_module("rlflow.envs")
    assert set(RELEASE["commands"]) <= set(COMMANDS)
    assert set(RELEASE["environments"]) <= set(gymnasium.registry)


def test_stored_kinds_keep_their_fields_and_new_fields_have_defaults():
    for path in RELEASE["modules"]:
        importlib.import_module(path)
    for kind, released in RELEASE["stored"].items():
        current = fields(STORED[kind])
        needed = {f.name for f in current if f.default is f.default_factory is MISSING}
        assert needed <= set(released.split()) <= {f.name for f in current}, kind
