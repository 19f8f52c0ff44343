"""What to do about the cells of a store that are pending, undecided, failed or in doubt."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import PureWindowsPath

import numpy as np

from sweep import _limits
from sweep._errors import InputError
from sweep._flags import ADVICE, Reason, Regime, is_decided
from sweep._paths import command, reusing
from sweep._plan.points import Region, regions
from sweep._plan.settings import MOST_RETRIES, MOST_STEPS
from sweep._store import provenance, schema
from sweep._store.store import Store
from sweep._store.trimming import LENDER, content_of

_MOST_KINDS = 12
_MORE = 4  # times as much of what a run lacked

Cell = tuple[int, ...]


def cell_in(region: Region, offsets: np.ndarray) -> Cell:
    return tuple(part.start + int(offset) for part, offset in zip(region, offsets, strict=True))


def coordinates(store: Store, cell: Cell) -> str:
    """The swept parameters' values."""
    parts = {dim: slice(place, place + 1) for dim, place in zip(store.dims_of("regime"), cell, strict=True)}
    return ", ".join(
        f"{name} = {store[name].read((parts[store.dims_of(name)[0]],))[0]:.6g}" for name in store.attrs["swept"].split()
    )


def _second_try(store: Store, reasons: set[int]) -> Iterator[str]:
    """The command that gives these cells more of what they lacked, and takes the others as they are."""
    try:
        sweep = provenance.sweep_of(store)
    except InputError:  # the cause is given with the older results
        return
    settings, changes = sweep.settings, dict[str, float]()
    if Reason.time_limit in reasons:
        ends = [table.times[-1] for table in sweep.model.tables if table.period is None]
        longest = min([_MORE * settings.duration, _limits.INTERVALS * (settings.cohort_interval or math.inf), *ends])
        if longest > settings.duration:
            changes["run.duration"] = longest
            if settings.samples and not settings.cohort_interval:
                changes["record.every"] = settings.every  # which would else follow the duration
    if Reason.unconfirmed in reasons and settings.retries < MOST_RETRIES:
        changes["run.retries"] = settings.retries + 1
    if Reason.step_budget in reasons:
        changes["run.steps_per_interval"] = min(_MORE * settings.steps_per_interval, MOST_STEPS)
    if Reason.too_many_cohorts in reasons:
        changes["run.max_cohorts"] = min(_MORE * settings.max_cohorts, _limits.COHORTS)
    if changes:
        yield f"  to try those again: {reusing('run', store.path, changes)}"


def to_finish(store: Store) -> Iterator[str]:
    """The commands for the parts that were begun and are not complete."""
    arrays = (store[name] for name in store.names() if name != schema.ORIGIN)
    marks = [array for array in arrays if array.mark == array.path.name and not array.is_finished]
    lacking = {array.path.name for array in marks if not all(map(array.is_written, array.regions()))}
    of_runs = {name for name in lacking if name.startswith("regime") or name in ("trust_held", "coexisting")}
    is_refining = ("refinement_depth" in store.attrs or any(store.groups())) and "regime_refined" not in store
    # The store knows its lender by name alone. One that is not beside it is left for the user to find.
    name = PureWindowsPath(store.attrs.get(LENDER, "")).name
    lender = store.path.parent / name if name and (store.path.parent / name).exists() else None
    reuse = ["--reuse", os.path.relpath(lender)] if lender else []
    for verb, is_needed in (("run", of_runs or is_refining), ("theory", lacking - of_runs)):
        if is_needed:
            yield f"unfinished; to go on: {command(verb, store.path, '-o', store.path, *reuse)}"
            if name and not lender:
                yield f"  it was taking cells from a store named {name}; add --reuse with the path of that"


def unconfirmed(store: Store) -> Iterator[str]:
    if "regime" in store and content_of(store.attrs["sweep_text"]).get("run", {}).get("retries") == 0:
        regime = store["regime"]
        if count := sum(int(is_decided(regime.read(region)).sum()) for region in regime.regions()):
            yield f"{count:,} cells are unconfirmed, as they were run with retries = 0; --reuse does not take them"


def advice(store: Store) -> Iterator[str]:
    """A line for each kind of trouble, the commonest first, with a cell that has it."""
    culprits = store.attrs_of("culprit").get("flag_meanings", "").split()[1:] if "culprit" in store else []
    counts: Counter[tuple[int, ...]] = Counter()
    examples: dict[tuple[int, ...], Cell] = {}
    for region in regions(store["regime"].shape, store["regime"].chunks):
        regime = store["regime"].read(region)
        troubled = regime >= Regime.undecided
        if not troubled.any():
            continue
        culprit = store["culprit"].read(region) if culprits else np.full(regime.shape, -1)
        kinds = np.stack([regime, store["reason"].read(region), culprit], axis=-1)[troubled]
        for kind, first, count in zip(*np.unique(kinds, axis=0, return_index=True, return_counts=True), strict=True):
            counts[tuple(kind.tolist())] += int(count)
            examples.setdefault(tuple(kind.tolist()), cell_in(region, np.argwhere(troubled)[first]))

    for kind, count in counts.most_common(_MOST_KINDS):
        regime_code, reason, blamed = kind
        where = f" in {culprits[blamed]}" if blamed >= 0 else ""
        example = f", as at {values}" if (values := coordinates(store, examples[kind])) else ""
        yield f"  {count:,} {Regime(regime_code).name} ({Reason(reason).name}{where}){example}:"
        yield f"    {ADVICE.get(Reason(reason), 'see the manual, under Classification')}"
    if len(counts) > _MOST_KINDS:
        yield f"  and {len(counts) - _MOST_KINDS} rarer kinds; see `reason` and `culprit` in the store"
    if counts:
        yield from _second_try(store, {reason for _, reason, _ in counts})
