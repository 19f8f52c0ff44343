"""`sweep info`: the state of a store. Arrays are read a chunk at a time, so any size will do."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._analysis.contradictions import CAUSES, contradictions
from sweep._cli.advice import advice, cell_in, coordinates, to_finish, unconfirmed
from sweep._flags import FORCED, Answer, Regime
from sweep._layers import LAYERS
from sweep._layers.revisions import older_results
from sweep._plan.points import Region
from sweep._store.store import Store
from sweep._store.trimming import content_of

_MOST_LISTED = 20


def _counts(store: Store, name: str) -> dict[str, int]:
    """How often a flag variable has each of its meanings."""
    counts: Counter[int] = Counter()
    for region in store[name].regions():
        counts.update(dict(zip(*np.unique(store[name].read(region), return_counts=True), strict=True)))
    attrs = store.attrs_of(name)
    flags = zip(attrs["flag_meanings"].split(), attrs["flag_values"], strict=True)
    return {meaning: int(counts[value]) for meaning, value in flags if counts[value]}


def summary(store: Store, name: str) -> str:
    counts = _counts(store, name)
    if name == "trust_held" and "unknown" in counts:
        skipped = _counts(store, "trust_regime").get("pending", 0)
        counts |= {"without two verdicts to compare": counts.pop("unknown") - skipped, "not checked": skipped}
    return ", ".join(f"{count:,} {meaning}" for meaning, count in counts.items() if count)


def _largest_change(store: Store) -> float:
    """The statistics of an irregular run differ by chance."""

    def within(region: Region) -> float:
        held, regime, change = (store[f"trust_{name}"].read(region) for name in ("held", "regime", "change"))
        return float(np.fmax.reduce(change[(held == Answer.yes) & (regime != Regime.irregular)], initial=0))

    return max(map(within, store["trust_held"].regions()))


def layer_summaries(store: Store, commands: list[str]) -> Iterator[str]:
    headings = {name: text for layer in LAYERS if layer.command in commands for name, text in layer.summaries.items()}
    for name in filter(store.has_part, headings):
        yield f"{headings[name]}: {summary(store, name)}"
        if name == "trust_held" and (change := _largest_change(store)):
            yield f"  where it held, a mean, an extreme or a period changed by up to {change:.2%}"


def _read(store: Store, region: Region, name: str) -> NDArray[Any]:
    return store[name].read(region)


def _contradictions(store: Store) -> Iterator[str]:
    found, listed = 0, list[str]()
    for region in store["regime"].regions():
        causes = contradictions(
            partial(_read, store, region), store.attrs["outputs"].split(), is_forced=FORCED in store.attrs
        )
        found += int(np.count_nonzero(causes))
        for index in np.argwhere(causes)[: _MOST_LISTED - len(listed)]:
            listed.append(f"  {coordinates(store, cell_in(region, index))}: {CAUSES[causes[tuple(index)]]}")
    yield f"contradictions between simulation and theory: {found or 'none'}"
    yield from listed
    if found > len(listed):
        yield f"  and {found - len(listed):,} more; `ds.sweep.contradictions()` has them all"


def describe(store: Store) -> Iterator[str]:
    path, attrs = store.path, store.attrs
    yield f"{path}: {attrs['title'] or attrs['model_name']}"
    yield "model: {model_name}; pspm-sweep {package_version}; back end {backend}; format {sweep_format}".format(**attrs)
    for name in attrs["swept"].split():
        values = store[name].read()
        yield f"swept: {name}, {len(values):,} values from {values.min():g} to {values.max():g}"
    for name, value in content_of(attrs["sweep_text"]).get("parameters", {}).items():
        if isinstance(value, str):
            yield f"tied: {name} = {value}"
    fixed = ", ".join(f"{name} = {value:g}" for name, value in json.loads(attrs["parameters"]).items())
    yield f"fixed: {fixed or 'nothing'}"
    if "regime" in store:
        counts, total = _counts(store, "regime"), math.prod(store["regime"].shape)
        done = total - counts.get("pending", 0)
        yield f"progress: {done:,} of {total:,} points ({done / total:.0%})"
        yield from (f"  {regime:12}{count:12,}" for regime, count in counts.items())
        if troubles := list(advice(store)):
            yield from ("cells without a verdict:", *troubles)
    else:
        yield "progress: not simulated yet"
    yield from layer_summaries(store, ["run", "theory"])
    yield from older_results(store)
    yield from unconfirmed(store)
    yield from to_finish(store)
    if "regime" in store and "theory_status" in store:
        yield from _contradictions(store)
