"""What to do about the cells of a store that are pending, undecided, failed or in doubt."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sweep._flags import ADVICE, Reason, Regime
from sweep._jobs.outcome import is_decided
from sweep._paths import command
from sweep._plan.points import POINT, Region, regions, shape_of
from sweep._reading.section import parse_toml
from sweep._store.store import Store

_MOST_KINDS, _MOST_BLOCKS = 12, 6

Cell = tuple[int, ...]


def cell_in(region: Region, offsets: np.ndarray) -> Cell:
    return tuple(part.start + int(offset) for part, offset in zip(region, offsets, strict=True))


def coordinates(store: Store, cell: Cell) -> str:
    """The swept parameters' values."""
    places = [cell[0] if POINT in store else cell[k] for k, _ in enumerate(store.attrs["swept"].split())]
    return ", ".join(
        f"{name} = {store[name].read((slice(place, place + 1),))[0]:.6g}"
        for name, place in zip(store.attrs["swept"].split(), places, strict=True)
    )


def to_finish(store: Store) -> Iterator[str]:
    """The commands for the parts that were begun and are not complete."""
    arrays = (store[name] for name in store.names())
    marks = [array for array in arrays if array.mark == array.path.name and not array.is_finished]
    lacking = {array.path.name for array in marks if not all(map(array.is_written, array.regions()))}
    of_runs = {name for name in lacking if name.startswith("regime") or name in ("trust_held", "coexisting")}
    is_refining = any(store.groups()) and "regime_refined" not in store
    for verb, is_needed in (("run", of_runs or is_refining), ("theory", lacking - of_runs)):
        if is_needed:
            yield f"unfinished; to go on: {command(verb, store.path, '-o', store.path)}"


def _extent(store: Store, region: Region) -> str:
    if POINT in store:
        return f"points {region[0].start} to {region[0].stop - 1}"
    ends = {
        name: store[name].read((part,))[[0, -1]] for name, part in zip(store.dims_of("regime"), region, strict=True)
    }
    return ", ".join(f"{name} = {a:.6g}" + (f" to {b:.6g}" if a != b else "") for name, (a, b) in ends.items())


def doubts(store: Store) -> Iterator[str]:
    """The verdicts that were not confirmed."""
    if "theory_status" in store and store.older_blocks("theory_status"):
        yield f"the theory is by older numerics; to renew it: {command('theory', store.path, '-o', store.path)}"
    if "regime" not in store:
        return
    regime, older = store["regime"], store.older_blocks("regime")
    blocks = [region for region in regime.regions() if regime.file(region).name in older]
    if blocks:
        count = sum(math.prod(shape_of(region)) for region in blocks)
        yield f"{count:,} cells were computed by older numerics and are unconfirmed:"
        if count == math.prod(regime.shape):
            yield "  all of them"
        else:
            yield from (f"  {_extent(store, region)}" for region in blocks[:_MOST_BLOCKS])
            if len(blocks) > _MOST_BLOCKS:
                yield f"  and {len(blocks) - _MOST_BLOCKS:,} more blocks; see `regime.older_blocks` in the store"
    if parse_toml(store.attrs["sweep_text"], str(store.path)).section("run").data.get("retries") == 0:
        newer = (region for region in regime.regions() if regime.file(region).name not in older)
        if count := sum(int(is_decided(regime.read(region)).sum()) for region in newer):
            yield f"{count:,} cells are unconfirmed, as they were run with retries = 0"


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
