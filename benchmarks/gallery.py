"""The time to a confirmed verdict at default settings, for every model of the gallery and for DEB models outside it."""

import functools
import statistics
import tomllib
from argparse import Namespace
from pathlib import Path

from benchmarks import baseline
from benchmarks.timing import interleaved, table, whole_sweep
from sweep import _api, _resources

_MOST_POINTS = 48
_STRANGERS = {"deb_in_energy": [0.001, 0.003, 3], "deb_in_length": [0.03, 0.15, 5]}  # ranges of mu


def _sweep(name: str) -> dict:
    """The runs of its sweep, on fewer values of each axis where it is large."""
    if name in _STRANGERS:
        return {
            "model": str(Path(__file__).parent / "models" / f"{name}.toml"),
            "grid": {"mu": {"linear": _STRANGERS[name]}},
        }
    content, points = (
        tomllib.loads((baseline.ROOT / "configs" / f"{name}.toml").read_text()),
        _api.load(name, {}).points,
    )
    stride = max(round((points.size / _MOST_POINTS) ** (1 / len(points.dims))), 1)
    grid = {axis: values[stride // 2 :: stride].tolist() for axis, values in points.values.items()}
    return {key: content[key] for key in ("model", "parameters", "run", "record") if key in content} | {"grid": grid}


def gallery(options: Namespace) -> None:
    def measure(name: str, tree: str) -> float:
        content = _sweep(name)
        done, size = whole_sweep(content, PYTHONPATH=tree), _api.load(content, {}).points.size
        undecided[name, tree] = f"{done.undecided} of {size}"
        return 1e3 * done.kernel_seconds / size

    names, undecided = [*_resources.gallery(), *_STRANGERS], {}
    with baseline.trees(options.against) as trees:
        now, then = trees["now"], trees.get(options.against)
        cases = [(name, tree) for name in names for tree in trees.values()]
        t = interleaved({case: functools.partial(measure, *case) for case in cases}, options.rounds)
    rows = [(f"`{x}`", t[x, now], undecided[x, now]) for x in names]
    table("The gallery, on one core", ("model", "ms a point", "undecided"), rows)
    if then:
        rows = [(f"`{x}`", t[x, then], t[x, then] / t[x, now], undecided[x, then]) for x in names]
        table(f"At {options.against}", ("model", "ms a point", "times now", "undecided"), rows)
        mean = statistics.geometric_mean((t[x, then] / t[x, now]).median for x in _resources.gallery())
        print(f"\nOver the gallery, that is {mean:.2f} times now (geometric mean)")
