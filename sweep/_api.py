"""The functions of the package."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep import _layers, _single
from sweep._cluster.connect import Request
from sweep._cluster.progress import Reporter
from sweep._errors import InputError
from sweep._layers.revisions import older_results
from sweep._pipeline import Options, Pipeline
from sweep._plan.sweep import Draft, Sweep, check
from sweep._store import provenance
from sweep._store.replacing import recover
from sweep._store.store import Store, looks_like_a_store

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

PathLike = str | os.PathLike[str]
Source = PathLike | Mapping[str, Any] | None


def load(source: Source, content: Mapping[str, Any]) -> Sweep:
    """A checked sweep from a file, a store or Python values, with `content` laid over it."""
    if source is None or isinstance(source, Mapping):
        draft = Draft("sweep", Path(), {}).update(source or {})
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"expected the path of a sweep file or a dict, found {type(source).__name__}")
    else:
        recover(Path(source))
        is_store = os.path.exists(Path(source) / "zarr.json") or looks_like_a_store(Path(source))  # noqa: PTH110
        draft = provenance.draft_of(Store.open(source)) if is_store else Draft.read(source)
    sweep = check(draft.update(content), _single.earlier_run, (layer.key for layer in _layers.LAYERS))
    _layers.wanted(sweep)
    return _layers.with_free_names(sweep)


def _execute(
    pipeline: Pipeline,
    output: PathLike | None,
    request: Request,
    options: Options,
    progress: bool,
) -> xr.Dataset:
    if output is not None:
        pipeline.run(output, request, reporter := Reporter(progress), options)
        for line in older_results(Store.open(output)):
            reporter.say(line)
        return _single.open_dataset(output)
    import psutil

    sweep = pipeline.sweep
    needed = pipeline.bytes_per_point * sweep.points.size
    if needed > psutil.virtual_memory().available / 2:
        raise InputError(
            f"{sweep.file}: the results take {needed / 1e9:,.1f} GB, too much to hold in memory; give an output"
        )
    # Remote workers are likelier to share the working folder than the temporary one.
    with tempfile.TemporaryDirectory(prefix="pspm-sweep-", dir=None if request.is_embedded else Path.cwd()) as folder:
        return _execute(pipeline, Path(folder) / "sweep.zarr", request, options, progress).load()


def run(
    source: Source = None,
    output: PathLike | None = None,
    *,
    backend: str = "auto",
    workers: int | None = None,
    scheduler: PathLike | None = None,
    client: Client | None = None,
    overwrite: bool = False,
    progress: bool = True,
    reuse: PathLike | None = None,
    verify: bool = False,
    **content: Any,
) -> xr.Dataset:
    """Simulate and classify every point of a sweep.

    Args:
        source: A sweep file, the name of a ready sweep, a store to repeat, or a sweep file's content as a dict.
        output: The Zarr store to write or to resume. Without one, the results are returned in memory.
        backend: "auto", "cpu" or "cuda".
        workers: Threads, or GPUs, of the embedded cluster. The default is all.
        scheduler: The address or scheduler file of a Dask cluster to use instead.
        client: A `distributed.Client` to use instead.
        overwrite: Replace a store that is already at `output`.
        progress: Report on standard error.
        reuse: An older store, from which to take every cell that it has decided for the same model and values.
        verify: Read all of the store at `output` first, and compute again what is damaged.
        **content: Keys of a sweep file, such as `model=`, `grid=` or `parameters=`, laid over `source`.
    """
    sweep = load(source, content)
    request = Request(backend, workers, scheduler, client, sweep.slurm)
    return _execute(Pipeline(sweep, "run"), output, request, Options(overwrite, reuse, verify), progress)


def theory(
    source: Source = None,
    output: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    client: Client | None = None,
    overwrite: bool = False,
    progress: bool = True,
    reuse: PathLike | None = None,
    verify: bool = False,
    **content: Any,
) -> xr.Dataset:
    """R0, steady states, their stability and the bifurcation curves, on the points of a sweep.

    The arguments are those of `run`. If `output` has the same model and points, the results are added to it,
    and `overwrite` spares its simulation.
    """
    sweep = load(source, content)
    request = Request("cpu", workers, scheduler, client, sweep.slurm)
    return _execute(Pipeline(sweep, "theory"), output, request, Options(overwrite, reuse, verify), progress)


def simulate(
    model: PathLike | Mapping[str, Any],
    parameters: Mapping[str, float] | None = None,
    *,
    every: float | None = None,
    initial: xr.Dataset | PathLike | Mapping[str, Any] | None = None,
    frames: int = 0,
    backend: str = "cpu",
    **settings: Any,
) -> xr.Dataset:
    """One run from time 0 to its duration: its series, its verdict and its final cohorts.

    Args:
        model: A gallery name, a model file, or a model file's content as a dict.
        parameters: Values that replace the model's defaults.
        every: The time between samples of the series.
        initial: An earlier run to go on from, or the content of an `[initial]` section.
        frames: Also keep the cohorts at this many evenly spaced times.
        backend: "auto", "cpu" or "cuda".
        **settings: Keys of a `[run]` section, such as `duration=` and `cohort_interval=`.
    """
    content = {"model": model, "parameters": parameters, "run": settings, "initial": initial}
    draft = Draft("simulate", Path(), {}).update(content | {"record": {"series": "full", "every": every}})
    return _single.simulate(check(draft, _single.earlier_run), frames, backend)


def open_store(path: PathLike) -> xr.Dataset:
    """Open a store lazily, also one that is unfinished or still being written."""
    return _single.open_dataset(path)
