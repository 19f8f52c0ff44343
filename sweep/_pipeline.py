"""Computing the layers of one command into a store. Each can be interrupted and resumed."""

import contextlib
import os
import shlex
import shutil
import threading
from dataclasses import dataclass, replace
from pathlib import Path

from sweep import _layers
from sweep._cluster.connect import Request
from sweep._cluster.progress import Reporter
from sweep._cluster.session import Session, check_disk
from sweep._errors import InputError, SweepError
from sweep._layers.layer import Command, Layer
from sweep._layers.refinement import Refinement
from sweep._layers.revisions import older_layers, revision_of
from sweep._paths import command as typed
from sweep._paths import local, unused
from sweep._plan import inputs
from sweep._plan.sweep import Sweep
from sweep._store import damage, output, provenance, replacing, staging
from sweep._store.array import METADATA
from sweep._store.lock import exclusive
from sweep._store.reuse import Lender
from sweep._store.store import Store
from sweep._store.trimming import LENDER

# By the variable or attribute that shows a part of a store: its name, and the section and key that ask for it.
_PARTS = {
    "regime": ("runs", "run", ""),
    "trust_held": ("trust check", "trust", ""),
    "regime_near": ("runs from next to the steady state", "attractors", "near_steady_state"),
    "regime_up": ("runs along an axis", "attractors", "along"),
    "refinement_depth": ("refinement", "refine", "depth"),
    "theory_status": ("theory", "theory", ""),
    "distribution_ages": ("distributions", "theory", "distribution"),
    "sensitivities_by": ("sensitivities", "theory", "sensitivities"),
    "evolution": ("evolution", "evolution", ""),
}


@dataclass(frozen=True)
class Options:
    """What to do with the results that there already are."""

    overwrite: bool = False
    reuse: str | os.PathLike[str] | None = None
    verify: bool = False


class Pipeline:
    def __init__(self, sweep: Sweep, command: Command) -> None:
        """This checks all that can be checked without a store."""
        self.sweep, self._command = sweep, command
        self.has_replaced = False  # from then on, going on with `overwrite` would lose what is done
        wanted = _layers.wanted(sweep)
        self._layers: list[Layer] = [layer for layer in wanted if layer.command == command]
        _layers.check_names(sweep.model, tuple(sweep.points.values), sweep.file, wanted)
        provenance.require_repeatable(sweep)
        for layer in self._layers:
            layer.check()

    @property
    def bytes_per_point(self) -> int:
        return sum(layer.bytes_per_point() for layer in self._layers)

    def _compile(self) -> None:
        with contextlib.suppress(Exception):  # the first task will meet the same error, and report it
            for layer in self._layers:
                layer.compile()

    def _refusal(self, store: Store, differences: list[str]) -> InputError:
        shown, lender = Path(os.path.relpath(store.path)), Lender(store.path, self.sweep, revision_of)
        lines = ["\n  ".join([f"{shown}: this store holds a different sweep:", *differences])]
        old, fixed = provenance.sweep_of(store).fixed, self.sweep.fixed
        values = {name: old[name] for name in fixed if old.get(name, fixed[name]) != fixed[name]}
        if not output.differences(store, replace(self.sweep, fixed=fixed | values), in_runs=self._command == "run"):
            sets = (word for name, x in values.items() for word in ("--set", f"{name}={x!r}".removesuffix(".0")))
            lines.append(f"To go on with it, give its own values: {shlex.join(sets)}")
        else:
            lines.append(f"To go on with its own sweep: {typed(self._command, shown, '-o', shown)}")
        flags = ["-o", str(unused(shown))]
        if (self._command == "run" and lender.has_any("regime")) or lender.has_any("theory_status"):
            lines.append(
                f"To keep it, and take from it what still holds, add: {shlex.join([*flags, '--reuse', str(shown)])}"
            )
        else:
            lines.append(f"To keep it, add: {shlex.join(flags)}")
        return InputError("\n".join([*lines, "With --overwrite, all that it holds is deleted"]))

    def _own(self, path: Path, options: Options) -> Store | None:
        """The store to go on with, or None if a new one may be made at the path."""
        store = output.occupant(path)
        spares_runs = self._command == "theory" and store is not None and "regime" in store
        if store and (spares_runs or not options.overwrite):
            if not (differences := output.differences(store, self.sweep, in_runs=self._command == "run")):
                return store
            if not options.overwrite:
                raise self._refusal(store, differences)
        if store:
            inputs.spare(self.sweep, path)
        return None

    def _mend(self, store: Store, reporter: Reporter, *, thorough: bool) -> set[str]:
        """Clear away the damage, and name the variables that have lost something."""
        found = list(damage.find(store, thorough=thorough))
        for piece in found:
            reporter.say(f"damaged: {piece}")
        if thorough and not found:
            reporter.say("verified: nothing is damaged")
        damage.clear(store, found)
        return {x.file.parent.name for x in found if x.file.parent.parent == store.path and x.file.name != METADATA}

    def _compute(self, session: Session, store: Store, *, verify: bool) -> None:
        lost = self._mend(store, session.reporter, thorough=verify)
        if session.lender:
            store.attrs[LENDER] = session.lender.store.path.resolve().name
        provenance.take_up(store, self.sweep, _layers.labelled(self.sweep).values())
        for layer in self._layers:
            layer.compute(session, store)
        if self._command == "run" and "refinement_depth" in store.attrs:
            Refinement(self.sweep).compute(session, store)  # to mend it, even if it is no longer asked for
        # A run also brings the theory, if that is to be reused or has lost something.
        is_lent = session.lender is not None and session.lender.has_theory()
        is_lacking = "theory_status" in store and any(x not in store or not store[x].is_finished for x in lost)
        if self._command == "run" and (is_lacking or is_lent):
            for layer in Pipeline(self.sweep, "theory")._layers:
                layer.compute(session, store)
        store.attrs.pop(LENDER, None)
        store.commit()
        store.sweep_up()

    def _fill(self, session: Session, path: Path, options: Options) -> None:
        for place in (path, replacing.successor(path)):
            staging.revoke_all(place)
        if path.exists():
            replacing.discard_replaced(path)
        store = self._own(path, options)
        if store is None and (old := output.occupant(path)):
            self._succeed(session, old)
            return
        forgets = store is not None and options.overwrite
        if store is None:
            session.connect()
            store = output.create(path, self.sweep)
        with store.writing():
            if forgets:
                session.map(self._layers[0].rehearse, [None])
                self._layers[0].forget(store)
            self.has_replaced = True
            self._compute(session, store, verify=options.verify)

    def _dropped(self, old: Store, session: Session) -> list[str]:
        """The parts of a store that its successor will not have."""
        has_theory = self._command == "theory" or (session.lender is not None and session.lender.has_theory())
        commands = {self._command, *(["theory"] if has_theory else [])}
        layers = {layer.key: layer for layer in _layers.wanted(self.sweep) if layer.command in commands}
        return [
            words
            for sign, (words, key, option) in _PARTS.items()
            if (old.has_part(sign) or sign in old.attrs)
            and not (key in layers and (not option or layers[key].section.data.get(option)))
        ]

    def _begun(self, successor: Path) -> Store | None:
        """What an interrupted replacement has left, if it is of this sweep and of today's numerics."""
        store = output.occupant(successor)
        with contextlib.suppress(InputError):  # its sweep would now be refused
            if store and not any(older_layers(store)) and not output.differences(store, self.sweep, in_runs=True):
                return store
        return None

    def _succeed(self, session: Session, old: Store) -> None:
        """A store stays until its successor, built beside it, is whole and has a result."""
        if dropped := [*self._dropped(old, session), *(f"variable '{name}'" for name in old.added_names())]:
            session.reporter.say(
                f"{os.path.relpath(old.path)}: --overwrite drops its {', '.join(dropped)}, which this command does not "
                "compute; to keep the old store, interrupt this and choose another output"
            )
        session.connect()
        successor = replacing.successor(old.path)
        store = self._begun(successor) or output.create(successor, self.sweep)
        with store.writing():
            self._compute(session, store, verify=False)
        if output.has_only_failures(store) and not output.has_only_failures(old):
            shutil.rmtree(successor)
            raise SweepError(
                f"{os.path.relpath(old.path)} is left as it was, because {self.sweep.file} failed at every point; "
                "to see why, run it with another output"
            )
        replacing.move_in(successor, old.path)

    def run(self, target: str | os.PathLike[str], request: Request, reporter: Reporter, options: Options) -> None:
        sweep, path = self.sweep, local(target).resolve()
        session = Session(request, path, sweep, reporter, revision_of)
        is_own_lender = options.reuse is not None and local(options.reuse).resolve() == path
        try:
            is_new = self._own(path, options) is None
            if options.reuse is not None and (is_new or not is_own_lender):
                session.lender = Lender(options.reuse, sweep, revision_of)
            if is_new:
                check_disk(self.bytes_per_point * sweep.points.size, path)
            path.parent.mkdir(parents=True, exist_ok=True)
            with exclusive(path), contextlib.closing(session):
                if request.is_embedded:
                    threading.Thread(target=self._compile, daemon=True).start()
                self._fill(session, path, options)
        except OSError as error:
            raise SweepError(
                f"cannot write {error.filename or path}: {error.strerror or error}. "
                "Finished blocks are kept; mend this and run the same command again"
                + (", without --overwrite" if options.overwrite and self.has_replaced else "")
            ) from None
