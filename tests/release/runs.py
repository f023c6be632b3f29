"""Runs of a release: what finished ones wrote, and the folders that interrupted ones left.

With a release first on the path, ``python runs.py FOLDER`` records them there.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from rlflow.cli import main

FILES = {
    "roads/link.csv": "link_id,from_node_id,to_node_id,length\n"
    "a,A,B,1\nb,B,C,1\nc,B,C,1.3\nd,C,A,0.8\ne,C,D,1.1\nf,B,D,2\ng,D,E,1\nh,A,C,2.2\n",
    "trips.csv": "trip_id,path,count\n"
    "1,a b e g,50\n2,a c e g,20\n3,a f g,30\n4,h e,20\n5,h d a f,1\n",
    "counts.csv": "link_id,count\na,1000\nc,230\ne,880\ng,990\n",
}
COUNTS = "data.network=roads data.counts=counts.csv"
ROUTES = "data.network=roads data.trips=trips.csv"
BOTH = f"{COUNTS} data.trips=trips.csv folds=0"
RU_IRL = f"{ROUTES} method=ru_irl method.features=[length]"
FINISHED = {"default": "", "counts": COUNTS, "routes": f"{ROUTES} data.test_trips=trips.csv"}
INTERRUPTED = {
    "irl_f": f"{BOTH} method=irl_f",
    "irl_f_paper": f"{BOTH} method=irl_f method.solver=paper method.tolerance=1e-3",
    "crl_f": f"{BOTH} method=crl_f method.oracle=exact",
    "crl_f_dqn": f"{BOTH} method=crl_f method.appropo.max_calls=3 method.dqn.width=4 "
    "method.dqn.replay_size=64 method.dqn.episodes=8 method.dqn.batch_size=8",
    "ru_irl_bayes": f"{RU_IRL} method.inference=bayes method.mcmc.chains=2 "
    "method.mcmc.warmup=20 method.mcmc.draws=20",
    "ru_irl_turn": f"{RU_IRL} method.reward=turn",
    "ru_irl_gnn": f"{RU_IRL} method.reward=gnn method.effect_sd=0 method.gnn.width=2 "
    "method.gnn.members=1 method.gnn.max_steps=10",
    "em": "method=em data=park data.tracks=30",
    "seirl": "method=seirl data=taxi_city data.size=6 data.hours=[7,8] data.taxis=20",
}


def run(settings, out):
    """In the current folder, with the input files. Returns the exit status."""
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(text.encode())
    return main([*settings.split(), f"out={out}", "wandb.mode=disabled", "checkpoint_seconds=0"])


def contents(out):
    """The files of a run, the columns of its tables, and its metrics."""
    paths = sorted(path for path in out.rglob("*") if path.is_file())
    files = {
        path.relative_to(out).as_posix(): (
            path.read_text().partition("\n")[0].split(",") if path.suffix == ".csv" else []
        )
        for path in paths
    }
    return {"files": files, "metrics": json.loads((out / "metrics.json").read_text())}


def record(folder):
    from rlflow.experiments.monitor import RunMonitor

    def save_and_stop(monitor, state, save=RunMonitor.save_checkpoint):
        save(monitor, state)
        raise KeyboardInterrupt

    runs = {}
    for name, settings in INTERRUPTED.items():
        with patch.object(RunMonitor, "save_checkpoint", save_and_stop):
            assert run(settings, name) == 130
        ignore = shutil.ignore_patterns(".lock")
        shutil.copytree(f"{name}.partial", folder / "interrupted" / name, ignore=ignore)
    for name, settings in (INTERRUPTED | FINISHED).items():
        assert run(settings, name) == 0
        runs[name] = contents(Path(name))
    (folder / "runs.json").write_text(json.dumps(runs, indent=1) + "\n")


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        record(target)
