import errno
import os
import threading

import pytest

from intertick.errors import InputError
from intertick.files import atomic_path, syncing


def test_a_disk_error_that_only_the_background_sync_sees_keeps_the_old_file(tmp_path, monkeypatch):
    failed = threading.Event()

    def fail_once(_descriptor):
        if not failed.is_set():
            failed.set()
            raise OSError(errno.EIO, "Input/output error")

    def write():
        with atomic_path(target) as temporary, syncing(temporary, every=0.001):
            temporary.write_text("new")
            assert failed.wait(30)

    target = tmp_path / "forecasts.csv"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", fail_once)
    with pytest.raises(InputError, match=r"forecasts\.csv: cannot write: Input/output error"):
        write()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_syncing_does_not_need_or_make_the_file(tmp_path):
    with syncing(tmp_path / "later", every=0.001):
        threading.Event().wait(0.05)
    assert not list(tmp_path.iterdir())
