"""Which results of a store were computed by older numerics, and the command that computes them again."""

import math
import re
from collections.abc import Iterator

from sweep._errors import InputError
from sweep._layers import LAYERS, check_names, wanted
from sweep._layers.layer import Layer
from sweep._paths import reusing
from sweep._plan.points import POINT, Region, shape_of
from sweep._store import provenance
from sweep._store.store import Store

_MOST_BLOCKS = 6  # that are listed for a layer


def revision_of(mark: str) -> int:
    """That of the layer whose blocks this variable marks."""
    return next(layer.revision for layer in LAYERS if re.fullmatch(layer.marks, mark))


def _older_blocks(store: Store, mark: str) -> list[Region]:
    array, older = store[mark], store.older_blocks(mark, revision_of(mark))
    return [region for region in array.regions() if array.file(region).name in older]


def older_layers(store: Store) -> Iterator[tuple[type[Layer], str]]:
    """Each layer that has older results, with the mark of the part that has the greatest share of them."""
    for layer in LAYERS:
        marks = (name for name in store.names() if re.fullmatch(layer.marks, name) and store.has_part(name))
        shares = {mark: len(_older_blocks(store, mark)) / len(list(store[mark].regions())) for mark in marks}
        if any(shares.values()):
            yield layer, max(shares, key=shares.__getitem__)


def _extent(store: Store, mark: str, region: Region) -> str:
    spans = []
    for dim, part in zip(store.dims_of(mark), region, strict=True):
        if dim == POINT:
            spans.append(f"points {part.start} to {part.stop - 1}")
        elif dim in store.attrs["swept"].split():
            first, last = store[dim].read((part,))[[0, -1]]
            spans.append(f"{dim} = {first:.6g}" + (f" to {last:.6g}" if first != last else ""))
    return ", ".join(spans)


def _renewal(store: Store) -> str:
    """A store may hold layers that its sweep no longer asks for, so the command asks for those too."""
    try:
        sweep = provenance.sweep_of(store)
        check_names(sweep.model, tuple(sweep.points.values), sweep.file, wanted(sweep))
    except InputError as error:
        return f"to renew them, mend the sweep's own files and run those, as it would now be refused: {error}"
    changes = {
        f"{layer.key}.{key}": value
        for layer in (kind(sweep) for kind in LAYERS)
        for key, value in layer.asked_in(store).items()
        if not layer.section.get(key, None)
    }
    return f"to renew them: {reusing('run' if 'regime' in store else 'theory', store.path, changes)}"


def older_results(store: Store) -> Iterator[str]:
    """For each layer that has older cells, which they are; and then the one command that computes them all again."""
    found = list(older_layers(store))
    for layer, mark in found:
        blocks, dims = _older_blocks(store, mark), store.dims_of(mark)
        cells = [k for k, dim in enumerate(dims) if dim in (POINT, *store.attrs["swept"].split())] or range(len(dims))
        count = sum(math.prod(shape_of(region)[k] for k in cells) for region in blocks)
        is_all = len(blocks) == len(list(store[mark].regions()))
        yield f"{layer.title}: {count:,} cells were computed by older numerics:{' all of them' * is_all}"
        if not is_all:
            yield from (f"  {_extent(store, mark, region)}" for region in blocks[:_MOST_BLOCKS])
            if len(blocks) > _MOST_BLOCKS:
                yield f"  and {len(blocks) - _MOST_BLOCKS:,} more blocks"
    if found:
        yield f"--reuse does not take older cells; {_renewal(store)}"
