"""Parameter sweeps of physiologically structured population models.

The names in `__all__`, and the accessor `Dataset.sweep`, are the whole public interface.
"""

from typing import TYPE_CHECKING, Any

from sweep import _registration
from sweep._errors import InputError, SweepError
from sweep._version import __version__

if TYPE_CHECKING:
    from sweep._api import open_store, run, simulate, theory

__all__ = ["InputError", "SweepError", "__version__", "open_store", "run", "simulate", "theory"]

_registration.install()


def __getattr__(name: str) -> Any:
    """The functions are imported on first use, which keeps `sweep --help` quick."""
    if name not in __all__:
        raise AttributeError(f"module 'sweep' has no attribute '{name}'")
    from sweep import _api

    return getattr(_api, name)


def __dir__() -> list[str]:
    return __all__
