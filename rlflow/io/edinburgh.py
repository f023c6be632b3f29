"""Reads the track files of the Edinburgh Informatics Forum Pedestrian Database."""

import re
from pathlib import Path

import numpy as np

from rlflow.core.arrays import offsets
from rlflow.core.points import Points
from rlflow.io.table.decoding import read_text

METRES_A_PIXEL, FRAMES_A_SECOND = 0.0247, 9
TRACK = re.compile(r"TRACK\.R(\d+)=(.*)")


def read_forum_tracks(path: Path) -> Points:
    """Lines of ``TRACK.R1=[[x y frame];...]``, as metres and seconds. y runs down the image."""
    tracks = {
        name: np.array(re.findall(r"\d+", points), dtype=np.float64).reshape(-1, 3)
        for name, points in TRACK.findall(read_text(path))
    }
    rows = np.concatenate(
        [track[np.argsort(track[:, 2], kind="stable")] for track in tracks.values()]
    )
    ptr, ids = offsets([len(track) for track in tracks.values()]), np.array(list(tracks), object)
    return Points(METRES_A_PIXEL * rows[:, :2], rows[:, 2] / FRAMES_A_SECOND, ptr, ids)
