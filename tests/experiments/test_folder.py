"""Writing into a run's folder."""

import os

from rlflow.experiments.run.folder import write_atomically


def test_colleagues_can_read_what_is_written_atomically(tmp_path):
    atomic, plain = tmp_path / "sweep.yaml", tmp_path / "table.csv"
    umask = os.umask(0o022)
    try:
        plain.write_bytes(b"")
        write_atomically(atomic, b"old")
        write_atomically(atomic, b"new")
    finally:
        os.umask(umask)
    assert atomic.stat().st_mode == plain.stat().st_mode
    assert atomic.read_bytes() == b"new"
    assert set(tmp_path.iterdir()) == {atomic, plain}
