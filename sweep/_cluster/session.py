"""Running jobs into a store: only the blocks that are not there yet."""

import contextlib
import math
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sweep._cluster.connect import Cluster, Request, connect
from sweep._cluster.dispatch import Item, Result, dispatch
from sweep._cluster.progress import Reporter
from sweep._cluster.tasks import BlockWriter
from sweep._errors import InputError
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block, Job
from sweep._plan.points import POINT, Points, block_shape, regions, shape_of
from sweep._store.store import Store, Variable

# Large enough to hide the cost of a task and its files; on a GPU, to fill it several times over.
_BLOCK_POINTS = {"cpu": 1024, "cuda": 16384}
_BLOCK_BYTES = 128 * 2**20
_BLOCKS_PER_THREAD = {"cpu": (16, 2), "cuda": (1, 1)}  # in a large sweep and in a small one
_WORTHWHILE_POINTS = 64


@dataclass(frozen=True)
class Workload:
    """A job, the points to do it for, and the variables that it fills."""

    label: str
    job: Job
    points: Points
    variables: list[Variable]  # the last marks a block as done
    sizes: dict[str, int] = field(default_factory=dict)  # of dimensions besides the points'
    whole_axis: int | None = None
    wanted: NDArray[np.bool_] | None = None
    block_points: int | None = None  # for work so light that reading dominates it

    def trailing(self, variable: Variable) -> list[int]:
        return [self.sizes[dim] for dim in variable.dims[len(self.points.dims) :]]

    def bytes_per_point(self) -> int:
        return sum(np.dtype(v.dtype).itemsize * math.prod(self.trailing(v)) for v in self.variables)

    def block_shape(self, backend: str, threads: int, asked: int | None) -> tuple[int, ...]:
        # Many blocks share the work evenly, but in a small sweep each must still be worth its files.
        fewest, most = (-(-self.points.size // (threads * blocks)) for blocks in _BLOCKS_PER_THREAD[backend])
        size = self.block_points or asked or min(max(fewest, min(most, _WORTHWHILE_POINTS)), _BLOCK_POINTS[backend])
        return block_shape(self.points.shape, min(size, _BLOCK_BYTES // self.bytes_per_point()), self.whole_axis)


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

    def __init__(self, request: Request, path: Path, file: str, reporter: Reporter, block_size: int | None) -> None:
        self.reporter, self._block_size = reporter, block_size
        self._stack = contextlib.ExitStack()
        self._connection = connect(request, path, file, reporter.say)
        self._cluster: Cluster | None = None

    def close(self) -> None:
        self._stack.close()

    def connect(self) -> Cluster:
        self._cluster = self._cluster or self._stack.enter_context(self._connection)
        return self._cluster

    def map(self, work: Callable[[Item, Engine], Result], items: Iterable[Item]) -> list[Result]:
        with contextlib.closing(dispatch(self.connect(), work, items)) as results:
            return list(results)

    def _provide(self, work: Workload, store: Store, block: tuple[int, ...]) -> None:
        """Add the work's variables. A store of an earlier release gets those, and the flags, that it lacks."""
        for variable in work.variables:
            if POINT in variable.dims and work.points.values:
                variable = replace(variable, attrs=variable.attrs | {"coordinates": " ".join(work.points.values)})
            if variable.name in store:
                store.relabel(variable.name, variable.attrs)
            else:
                trailing = work.trailing(variable)
                store.add(variable, [*work.points.shape, *trailing], [*block, *trailing])

    def run(self, work: Workload, store: Store) -> None:
        mark, shape = work.variables[-1].name, work.points.shape
        if mark not in store:
            check_disk(work.bytes_per_point() * work.points.size, store.path)
            cluster = self.connect()
            self._provide(work, store, work.block_shape(cluster.backend, cluster.threads(), self._block_size))
            store.commit()
        marker = store[mark]
        block = marker.chunks[: len(shape)]
        done = sum(math.prod(shape_of(region)) for region in regions(shape, block) if marker.is_written(region))
        if done == work.points.size:
            self.reporter.say(f"{work.label}: all {done:,} points are already done")
            return
        if done:
            self.reporter.say(f"{work.label}: resuming; {done:,} of {work.points.size:,} points are already done")
        if any(variable.name not in store for variable in work.variables) or done:
            self._provide(work, store, block)
            store.commit()
        arrays = {variable.name: store[variable.name] for variable in work.variables}
        if "regime" in arrays:
            used = {self.connect().backend, *(store.attrs["backend"].split("+") if done else [])}
            store.attrs["backend"] = "+".join(sorted(used))
            store.commit()

        def blocks() -> Iterator[Block]:
            for region in regions(shape, block):
                if not marker.is_written(region):
                    yield Block(
                        region, work.points.within(region), None if work.wanted is None else work.wanted[region]
                    )

        writer = BlockWriter(work.job, arrays, store.path, store.attrs["sweep_id"])
        with (
            contextlib.closing(dispatch(self.connect(), writer, blocks())) as finished,
            self.reporter.progress(work.label, done, work.points.size) as advance,
        ):
            for points in finished:
                advance(points)
