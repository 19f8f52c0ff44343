"""A live launcher keeps others out and a dead one does not, whatever the file system can lock."""

import errno
import os
import socket
import subprocess
import sys
import threading

import pytest

import sweep
from sweep._store.lock import exclusive


@pytest.fixture(autouse=True, params=[0, errno.ENOSYS, errno.ENOLCK], ids=["flock", "ENOSYS", "ENOLCK"])
def file_system(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("sweep._store.lock._HEARTBEAT", 0.1)
    if request.param:
        monkeypatch.setattr("fcntl.flock", refuse)


def test_a_launcher_on_another_host_blocks_only_while_it_lives(tmp_path):
    owner, stopped = tmp_path / ".out.zarr.owner", threading.Event()
    owner.write_text("another-node process 1")

    def beat():
        while not stopped.wait(0.01):
            owner.touch()

    (heart := threading.Thread(target=beat)).start()
    try:
        with pytest.raises(sweep.InputError, match="another-node"), exclusive(tmp_path / "out.zarr"):
            pass
    finally:
        stopped.set()
        heart.join()
    (tmp_path / ".out.zarr.lock").write_text("1\nanother-node\n")  # as a soft lock leaves it
    with exclusive(tmp_path / "out.zarr"):
        assert "another-node" not in owner.read_text()
    assert list(tmp_path.iterdir()) == []


def test_so_does_one_on_this_host(tmp_path):
    dead = subprocess.run([sys.executable, "-Sc", "import os; print(os.getpid())"], capture_output=True, text=True)
    (tmp_path / ".out.zarr.owner").write_text(f"{socket.gethostname()} process {dead.stdout.strip()}")
    with exclusive(tmp_path / "out.zarr"), pytest.raises(sweep.InputError, match="another launcher"):
        exclusive(tmp_path / "out.zarr").__enter__()
