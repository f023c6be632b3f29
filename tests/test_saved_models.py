"""Models that earlier versions saved must open, and give the answers that they gave then.

``python -m tests.save_models`` adds the missing ones. Never replace one.
"""

import importlib
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rlflow
from rlflow import Trips, load_model, load_profiles
from rlflow.core.protocols import HasCoefficients, HasFlows, PredictsNextLink, ScoresTrips
from rlflow.core.stored import HOMES, STORED, stored_class
from rlflow.experiments.models import load_unit

SAVED = Path(__file__).parent / "saved_models"
FOLDERS = sorted(SAVED.glob("*/*"))
NEVER_SAVED = {"flows", "rewards", "reach_rates"}


def answers(model, paths):
    found, trips = {"links": [model.network.num_links]}, Trips.from_paths(paths)
    if isinstance(model, HasFlows):
        found["flows"] = model.flows().links
    if isinstance(model, HasCoefficients):
        found["coefficients"] = model.coefficients()["estimate"]
    if isinstance(model, ScoresTrips):
        found["log_likelihood"] = model.log_likelihood(trips)
    if isinstance(model, PredictsNextLink):
        found["next_turns"] = model.next_turns(trips, trips.ptr[:-1])
    return {name: np.asarray(values).tolist() for name, values in found.items()}


def check(folder):
    saved = json.loads((folder / "answers.json").read_text())
    found = answers(load_model(folder), saved.pop("paths"))
    for name, values in saved.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}"
)
def test_a_saved_model_gives_its_answers(folder):
    check(folder)


def test_saved_periods_and_their_unit_open():
    folder = SAVED / "1/profiles"
    profiles = load_profiles(folder)
    assert profiles.slices.clock() == (["07:00", "08:00"], ["08:00", "09:00"])
    assert profiles.shares[0, :, 0] == pytest.approx([0.7, 0.3])
    assert str(load_unit(folder)) == "vehicles per day"
    assert load_profiles(SAVED / "1/fusion") is None


def test_a_model_opens_in_a_process_that_has_imported_no_method():
    script = "import sys, rlflow; print(*rlflow.load_model(sys.argv[1]).flows().links)"
    folder = SAVED / "1/ru_irl_gnn"
    printed = subprocess.check_output([sys.executable, "-c", script, folder], text=True)
    expected = json.loads((folder / "answers.json").read_text())["flows"]
    assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-4)


def test_every_stored_kind_has_a_saved_example():
    for kind in HOMES:
        stored_class(kind)
    text = "".join(path.read_text() for folder in FOLDERS for path in folder.glob("*.json"))
    kinds = {kind for kind, cls in STORED.items() if cls.__module__.startswith("rlflow.")}
    assert {kind for kind in kinds if f'"object": "{kind}"' not in text} <= NEVER_SAVED


def test_the_table_of_kinds_names_the_module_of_each():
    for module in pkgutil.walk_packages(rlflow.__path__, "rlflow."):
        if module.name != "rlflow.__main__":
            importlib.import_module(module.name)
    homes = {kind: cls.__module__.partition(".") for kind, cls in STORED.items()}
    assert {kind: home for kind, (top, _, home) in homes.items() if top == "rlflow"} == HOMES
