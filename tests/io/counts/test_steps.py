import numpy as np

from rlflow.core import Period
from rlflow.io import read_table
from rlflow.io.counts.steps import add_up, place_counts, weigh_intervals


def test_the_steps_work_on_a_table(write, roads):
    rows = "9.005,48,both,8,20 / 9.01,48.005,N,7,300 / 9.005,48,both,7,1 / 9.01,48.005,N,9,5"
    table = read_table(write(f"lon,lat,direction,hour,count / {rows}"))
    peak = Period("07:00", "09:00")
    used, weights = weigh_intervals(table, np.array([0, 1, 0, 1]), peak)
    assert (used.tolist(), weights.tolist()) == ([0, 1, 2], [1, 2, 1])
    sums = add_up(place_counts(table, roads), roads, peak)
    assert sums.text("link_id").tolist() == ["a", "back", "b"]
    assert sums.numbers("count").tolist() == [21, 21, 600]
    assert sums.text("group")[0] == sums.text("group")[1] != ""
