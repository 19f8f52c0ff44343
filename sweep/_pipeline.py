"""Computing the layers of one command into a store. Each can be interrupted and resumed."""

import contextlib
import threading
from pathlib import Path

from sweep import _layers
from sweep._cluster.connect import Request
from sweep._cluster.progress import Reporter
from sweep._cluster.session import Session, check_disk
from sweep._errors import SweepError
from sweep._layers.layer import Command, Layer
from sweep._plan.sweep import Sweep
from sweep._store import provenance
from sweep._store.lock import exclusive


class Pipeline:
    def __init__(self, sweep: Sweep, command: Command) -> None:
        """This checks all that can be checked without a store."""
        self.sweep = sweep
        self._layers: list[Layer] = [layer for layer in _layers.wanted(sweep) if layer.command == command]
        _layers.check_names(sweep.model, tuple(sweep.points.values), sweep.file)
        for layer in self._layers:
            layer.check()

    @property
    def bytes_per_point(self) -> int:
        return sum(layer.bytes_per_point() for layer in self._layers)

    def _compile(self) -> None:
        with contextlib.suppress(Exception):  # the first task will meet the same error, and report it
            for layer in self._layers:
                layer.compile()

    def run(self, path: Path, request: Request, reporter: Reporter, *, overwrite: bool) -> None:
        """Nothing is replaced before there is a back end."""
        sweep, path = self.sweep, path.resolve()
        session = Session(request, path, sweep.file, reporter, sweep.block_size)
        try:
            if not provenance.existing(path, sweep, overwrite=overwrite):
                check_disk(self.bytes_per_point * sweep.points.size, path)
            path.parent.mkdir(parents=True, exist_ok=True)
            with exclusive(path), contextlib.closing(session):
                if request.is_embedded and request.backend != "cuda":
                    threading.Thread(target=self._compile).start()
                if not provenance.existing(path, sweep, overwrite=overwrite):
                    session.connect()
                store = provenance.open_or_create(path, sweep, overwrite=overwrite)
                for layer in self._layers:
                    layer.compute(session, store)
                if store.attrs["sweep_text"] != sweep.text:
                    store.attrs["sweep_text"] = sweep.text
                    store.commit()
                store.sweep_up()
        except OSError as error:
            raise SweepError(
                f"cannot write {error.filename or path}: {error.strerror or error}. "
                "Finished blocks are kept; mend this and run the same command again"
            ) from None
