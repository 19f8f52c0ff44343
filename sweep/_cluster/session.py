"""Running jobs into a store: only the blocks that are not there yet."""

import contextlib
import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._backends import cuda
from sweep._backends.engine import Engine
from sweep._cluster.borrowing import Borrowing
from sweep._cluster.connect import Cluster, Request, connect
from sweep._cluster.dispatch import Item, Result, dispatch
from sweep._cluster.progress import Reporter
from sweep._cluster.tasks import BlockWriter, Task
from sweep._cluster.workload import Shape, Workload
from sweep._errors import InputError
from sweep._job import Block
from sweep._plan.points import POINT, Region, regions, shape_of
from sweep._plan.sweep import Sweep
from sweep._store import pieces
from sweep._store.durable import write_durably
from sweep._store.reuse import LENDABLE, Lender
from sweep._store.staging import staging
from sweep._store.store import Store
from sweep._store.watch import Watch

__all__ = ["Session", "Workload", "check_disk"]


def _size(region: Region) -> int:
    return math.prod(shape_of(region))


def _corner(region: Region) -> tuple[int, ...]:
    return tuple(part.start for part in region)


def check_disk(needed: int, path: Path) -> None:
    folder = next(parent for parent in (path, *path.parents) if parent.exists())
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{path}: the results take up to {needed / 1e9:,.1f} GB, and the disk has {free / 1e9:,.1f} GB free; "
            'use fewer points, or record less with series = "none"'
        )


class Session:
    """The cluster of one command. It starts only when there is something to compute."""

    def __init__(
        self, request: Request, path: Path, sweep: Sweep, reporter: Reporter, revision_of: Callable[[str], int]
    ) -> None:
        """`revision_of` gives that of the numerics, for a variable that marks blocks."""
        self.reporter, self._block_size, self._revision_of = reporter, sweep.block_size, revision_of
        self.lender: Lender | None = None
        self._stack = contextlib.ExitStack()
        self._connection = connect(request, path, sweep, reporter.say)
        self._cluster: Cluster | None = None

    def close(self) -> None:
        self._stack.close()

    def connect(self) -> Cluster:
        self._cluster = self._cluster or self._stack.enter_context(self._connection)
        return self._cluster

    def map(self, work: Callable[[Item, Engine], Result], items: Iterable[Item]) -> list[Result]:
        with contextlib.closing(dispatch(self.connect(), work, items)) as results:
            return list(results)

    def _points_in_a_block(self, work: Workload) -> int:
        cluster = self.connect()
        backend = cluster.backend if work.job.suits_a_gpu else "cpu"
        at_once = cuda.STREAMS * cluster.workers() if backend == "cuda" else cluster.threads()
        return work.block_size(backend, at_once, self._block_size, cluster.bytes_per_thread())

    def _provide(self, work: Workload, store: Store, chunk: Shape) -> None:
        """Add the work's variables. A store of an earlier release gets those, and the flags, that it lacks."""
        mark = work.variables[-1].name
        done = [x for x in regions(work.points.shape, chunk) if store[mark].is_written(x)] if mark in store else []
        for variable in work.variables:
            if POINT in variable.dims and work.points.values:
                variable = replace(variable, attrs=variable.attrs | {"coordinates": " ".join(work.points.values)})
            if variable.name in store:
                store.relabel(variable.name, variable.attrs)
                continue
            trailing = work.trailing(variable)
            array = store.add(variable, [*work.points.shape, *trailing], [*chunk, *trailing], mark)
            for region in done:
                write_durably(array.encode(region, np.full(shape_of(array.whole(region)), array.fill)), store.staging)

    def _tell_reuse(self, work: Workload, count: int, why: str = "") -> None:
        assert self.lender is not None
        self.reporter.say(
            f"{work.label}: reused {count:,} of {work.points.size:,} points from {self.lender.store.path}{why}"
        )

    def _borrow(
        self, work: Workload, causes: set[str]
    ) -> tuple[Workload, Callable[[Mapping[str, Floats], int], Indices] | None]:
        """The work with a job that takes what it can from the lender, and what finds those cells."""
        lender, mark = self.lender, work.variables[-1].name
        if lender is None or mark not in LENDABLE:
            return work, None
        if obstacles := lender.obstacles(mark, [variable.name for variable in work.variables]):
            self._tell_reuse(work, 0, f": {'; '.join(obstacles)}")
            return work, None
        arrays = {variable.name: lender.store[variable.name] for variable in work.variables}
        return replace(work, job=Borrowing(work.job, arrays, lender.shape)), lender.offer(mark, causes)

    def _record_revision(self, store: Store, mark: str) -> None:
        """Finished blocks of another revision stay, as older. Its pieces go, as a chunk is of one revision."""
        marker, revision = store[mark], self._revision_of(mark)
        if store.revision(mark) != revision:
            pieces.discard(marker)
            store.record_revision(mark, revision, filter(marker.is_written, marker.regions()))

    def run(self, work: Workload, store: Store) -> None:
        mark, shape = work.variables[-1].name, work.points.shape
        if mark not in store:
            check_disk(work.bytes_per_point() * work.points.size, store.path)
            self._provide(work, store, work.chunk_shape(self._points_in_a_block(work)))
        marker = store[mark]
        chunks = [x for x in regions(shape, marker.chunks[: len(shape)]) if not marker.is_written(x)]
        if chunks:
            self._record_revision(store, mark)
            self._fill(work, store, chunks)
        else:
            self.reporter.say(f"{work.label}: all {work.points.size:,} points are already done")
        if chunks or not store.older_blocks(mark, self._revision_of(mark)):  # finished older results stay as they are
            store.finish(mark)
        pieces.discard(marker)

    def _fill(self, work: Workload, store: Store, chunks: list[Region]) -> None:
        names, total = [variable.name for variable in work.variables], work.points.size
        chunk_shape = store[names[-1]].chunks[: len(work.points.shape)]
        parts = pieces.Pieces.of(store[names[-1]], work.block_shape(chunk_shape, self._points_in_a_block(work)))
        lacking = {_corner(chunk): [x for x in parts.within(chunk) if not parts.has(x, names)] for chunk in chunks}
        left = {corner: sum(map(_size, blocks)) for corner, blocks in lacking.items()}
        if done := total - sum(left.values()):
            self.reporter.say(f"{work.label}: resuming; {done:,} of {total:,} points are already done")

        self._provide(work, store, chunk_shape)
        causes: set[str] = set()
        work, find_sources = self._borrow(work, causes)
        if names[-1] == "regime":
            earlier = [*([store] if done else []), *([self.lender.store] if self.lender and find_sources else [])]
            used = {self.connect().backend, *(x for other in earlier for x in other.attrs["backend"].split("+"))}
            store.attrs["backend"] = "+".join(sorted(used))
        store.commit(always=True)
        reused = 0

        def tasks() -> Iterator[Task]:
            nonlocal reused
            for chunk in chunks:
                for region in lacking[_corner(chunk)]:
                    block = Block(
                        region, work.points.within(region), None if work.wanted is None else work.wanted[region]
                    )
                    if find_sources:
                        is_wanted = True if block.wanted is None else block.wanted.ravel()
                        sources = np.where(is_wanted, find_sources(block.values, block.size), -1)
                        block, reused = replace(block, sources=sources), reused + int((sources >= 0).sum())
                    yield Task(chunk, block)

        if any(len(parts.within(chunk)) > 1 for chunk in chunks):
            parts.folder.mkdir(exist_ok=True)
        lent = (Watch(self.lender.store), self.lender.store[names[-1]]) if self.lender and find_sources else None
        to_join = [Task(chunk) for chunk in chunks if not left[_corner(chunk)]]
        with staging(store.staging or store.path) as folder:
            writer = BlockWriter(work.job, {name: store[name] for name in names}, parts, folder, lent)
            with (
                contextlib.closing(dispatch(self.connect(), writer, tasks(), to_join)) as finished,
                self.reporter.progress(work.label, done, total) as advance,
            ):
                for chunk, points in finished:
                    if not points:
                        parts.remove(chunk)
                        continue
                    advance(points)
                    left[_corner(chunk)] -= points
                    if not left[_corner(chunk)] and len(parts.within(chunk)) > 1:
                        to_join.append(Task(chunk))
        if find_sources:
            self._tell_reuse(work, reused, f": {'; '.join(sorted(causes))}" if causes and not reused else "")
