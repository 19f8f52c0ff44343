"""Registers `Dataset.sweep` whether xarray is imported before this package or after it.

Importing xarray here would cost every command a second, and xarray has no entry point for accessors. So nothing
plainer than an import hook serves a program that imports this package and then opens a store with xarray itself.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _accessor(dataset: Any) -> Any:
    """Figures, reports and exports of a sweep."""
    from sweep._analysis.accessor import SweepAccessor

    return SweepAccessor(dataset)


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.Dataset, "sweep"):
        xarray.register_dataset_accessor("sweep")(_accessor)


class _AfterXarray:
    """An import hook that finds xarray as usual, and registers the accessor once it has loaded."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray" or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                _register(module)

            spec.loader.exec_module = load_and_register  # type: ignore[method-assign]
        return spec


def install() -> None:
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _AfterXarray())
