"""Progress on a terminal."""

from types import SimpleNamespace

from rich.progress import Progress

from rlflow.experiments.run import monitor as module
from rlflow.report.terminal import TimeLeft


def test_the_time_left_follows_the_pace_since_resuming_and_counts_down(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(module, "time", clock)
    now, bar = 1.0, Progress(get_time=clock.monotonic, disable=True)
    monitor = module.RunMonitor(bar, 10)
    monitor.progress("Cross-validating", 2, 6)
    assert TimeLeft().render(bar.tasks[0]).plain == ""
    now += 120
    monitor.progress("Cross-validating", 3, 6)
    now += 20
    assert TimeLeft().render(bar.tasks[0]).plain == "about 0:05:40 left"
    monitor.compiling(1, 4)
    assert [task.completed for task in bar.tasks] == [3, 1]
    monitor.compiling(4, 4)
    assert [task.description for task in bar.tasks] == ["Cross-validating"]
