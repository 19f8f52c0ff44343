"""What to do about the cells of a store that are undecided or have failed."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from sweep._flags import ADVICE, Reason, Regime
from sweep._plan.points import POINT, Region, regions
from sweep._store.store import Store

_MOST_KINDS = 12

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
