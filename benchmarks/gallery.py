"""The time to a confirmed verdict at default settings, for every model of the gallery and for DEB models outside it."""

import functools
import tomllib
from argparse import Namespace
from pathlib import Path

from benchmarks import baseline
from benchmarks.timing import interleaved, table, whole_sweep
from sweep import _api, _resources

_MOST_POINTS = 48
_STRANGERS = {"deb_in_energy": [0.001, 0.003, 3], "deb_in_length": [0.03, 0.15, 5]}  # ranges of mu
_COMPARED = ("deb_daphnia", "tritrophic", "cell_fission", "satiation", *_STRANGERS)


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
        done = whole_sweep(content := _sweep(name), PYTHONPATH=tree)
        size = _api.load(content, {}).points.size
        undecided[name, tree] = f"{done.undecided} of {size}"
        return 1e3 * done.kernel_seconds / size

    names, undecided = [*_resources.gallery(), *_STRANGERS], {}
    with baseline.trees(options.against) as trees:
        now, then = trees["now"], trees.get(options.against)
        cases = [(name, tree) for name in names for tree in trees.values() if tree == now or name in _COMPARED]
        t = interleaved({case: functools.partial(measure, *case) for case in cases}, options.rounds)
    header = ("model", "ms a point", "undecided")
    table("The gallery, on one core", header, [(f"`{x}`", t[x, now], undecided[x, now]) for x in names])
    if then:
        rows = [(f"`{x}`", t[x, then], undecided[x, then], t[x, then] / t[x, now]) for x in _COMPARED]
        table(f"At {options.against}", (*header, "times now"), rows)
