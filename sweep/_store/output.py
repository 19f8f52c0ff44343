"""The place of a command's store: whether what is there can be gone on with, and making a new store there."""

import os
import shutil
from pathlib import Path

import numpy as np

from sweep._errors import InputError, SweepError
from sweep._flags import Regime, TheoryStatus
from sweep._plan import identity
from sweep._plan.sweep import Sweep
from sweep._store import provenance
from sweep._store.replacing import beside, move_in, recover
from sweep._store.store import Store

_FAILURES = {
    "regime": [int(Regime.failed)],
    "theory_status": [
        *map(int, (TheoryStatus.not_converged, TheoryStatus.birth_states_differ, TheoryStatus.no_provision))
    ],
}


def occupant(path: Path) -> Store | None:
    """None if the place is free. Anything but a store is refused."""
    recover(path)
    if not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir())):
        return None
    try:
        return Store.open(path)
    except InputError as error:
        raise InputError(f"{error}, and is left as it is; choose another output") from None


def differences(store: Store, sweep: Sweep, *, in_runs: bool) -> list[str]:
    """The store's own sweep is read back for this, so that no digest has to outlast a release."""
    provenance.check_format(store.attrs, store.path)
    if store.attrs["sweep_id"] == identity.digest(sweep):
        return []
    try:
        old = provenance.sweep_of(store)
    except InputError as error:
        raise InputError(
            f"{error}\nThat is in the store's own sweep, so nothing can be added to it; choose another output"
        ) from None
    of_runs = identity.of_runs(old, sweep).values() if in_runs and "regime" in store else []
    return [*identity.of_model(old, sweep), *identity.of_points(old, sweep), *of_runs]


def has_only_failures(store: Store) -> bool:
    """In its runs, or without any in its theory."""
    mark = "regime" if "regime" in store else "theory_status"
    try:
        return mark in store and all(np.isin(store[mark].read(x), _FAILURES[mark]).all() for x in store[mark].regions())
    except SweepError:  # what cannot be read may be a result
        return False


def create(path: Path, sweep: Sweep) -> Store:
    """Build the store beside its place and move it in, so that it is there whole or not at all."""
    shutil.rmtree(draft := beside(path, "new"), ignore_errors=True)
    try:
        provenance.write_head(draft, sweep)
        move_in(draft, path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return Store.open(path)
