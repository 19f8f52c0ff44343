"""Snapshots: the state of a run, to start from and to hand back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sweep._arrays import Floats
from sweep._codegen.program import FAR_PAST, Program
from sweep._language.model import Model
from sweep._reading.section import Place

_TRAINS = re.compile(r" x (\d+)")
# What followed the states in stores without a signature. It describes those stores, so it must never change.
_UNSIGNED_FIELDS = r"(\w+ progress,\d+ origin,)*(\d+ passed,)*((\w+ \d+),\4 slope,)*"


@dataclass
class Snapshot:
    """For each train a row for each cohort: its fields, number and intact fraction.

    NaN asks for the model's initial value, and None for its own founders.
    """

    scalars: Floats
    trains: list[list[Floats | None]]  # by population

    @classmethod
    def initial(cls, program: Program) -> "Snapshot":
        trains: list[list[Floats | None]] = [
            [None, *(np.empty((0, layout.columns)) for _ in range(layout.trains - 1))] for layout in program.layouts
        ]
        return cls(np.full(program.scalars, np.nan), trains)

    @classmethod
    def unpack(cls, program: Program, values: Floats, counts: Sequence[int] = ()) -> "Snapshot":
        """From the flat form that stores keep: the scalars, then for each train a count and its rows.

        `counts` has each population's trains, if they are not those of the program.
        """
        position, trains = program.scalars, []
        for layout, stored in zip(program.layouts, counts or [x.trains for x in program.layouts], strict=True):
            own: list[Floats | None] = []
            for _ in range(stored):
                count, width = int(values[position]), layout.columns
                end = position + 1 + max(count, 0) * width
                own.append(values[position + 1 : end].reshape(count, width).copy() if count >= 0 else None)
                position = end
            trains.append(own)
        return cls(values[: program.scalars].copy(), trains)

    def pack(self) -> Floats:
        parts = [self.scalars]
        for train in (train for own in self.trains for train in own):
            parts += [np.array([-1.0])] if train is None else [np.array([float(len(train))]), train.ravel()]
        return np.concatenate(parts)

    @classmethod
    def from_kernel(cls, program: Program, cells: Floats) -> tuple[float, "Snapshot"]:
        """The time and the state that a kernel has saved."""
        (head,) = np.frombuffer(cells, program.snapshot_record, 1)
        saved = iter(head["trains"].tolist())
        trains: list[list[Floats | None]] = [
            [
                cells[int(place) : int(place + count * layout.columns)].reshape(-1, layout.columns).copy()
                for count, place in islice(saved, layout.trains)
            ]
            for layout in program.layouts
        ]
        return float(head["time"]), cls(head["scalars"][: program.scalars].copy(), trains)

    def for_kernel(self, program: Program) -> Floats:
        head = np.zeros(1, program.snapshot_record)
        head["scalars"][0, : program.scalars] = self.scalars
        parts = [head.view(np.float64)]
        for index, train in enumerate(train for own in self.trains for train in own):
            head["trains"][0, index] = (-1 if train is None else len(train), sum(map(len, parts)))
            parts += [] if train is None else [train.ravel()]
        return np.concatenate(parts)

    def laid_out_for(self, program: Program) -> "Snapshot":
        """For the same model with other numbers of classes. Cohorts whose train is gone become founders."""
        trains = []
        for own, layout, fresh in zip(self.trains, program.layouts, Snapshot.initial(program).trains, strict=True):
            cohorts = [train for train in own if train is not None and len(train)]
            if len(own) != layout.trains and (cohorts or own[0] is not None):
                fresh[0] = np.concatenate([np.empty((0, layout.columns)), *cohorts])
            trains.append(own if len(own) == layout.trains else fresh)
        return Snapshot(self.scalars, trains)

    def room(self) -> tuple[int, int]:
        """The most cohorts among founders, and in any other train."""
        founders = [len(own[0]) for own in self.trains if own[0] is not None]
        others = [len(train) for own in self.trains for train in own[1:] if train is not None]
        return max(founders, default=0), max(others, default=0)


def cohort_rows(fields: Sequence[str], columns: Mapping[str, Sequence[float] | Floats]) -> Floats:
    """The rows of a train, from columns named after states and stages."""
    rows = np.full((len(columns["number"]), len(fields) + 2), np.nan)
    for index, field in enumerate(fields):
        if field in columns:
            rows[:, index] = columns[field]
        elif (stage := field.removesuffix(" progress")) in columns:
            rows[:, index] = np.where(np.asarray(columns[stage]) > 0.5, FAR_PAST, np.nan)
    rows[:, -2], rows[:, -1] = columns["number"], 1
    return rows


def signature(model: Model, program: Program) -> str:
    """The layout of a snapshot. For it to start another model, the two must share all but the numbers of trains."""
    scalars = [variable.name for variable in model.variables] + [unknown.name for unknown in model.unknowns]
    trains = [
        f"{p.name}({', '.join(x.fields)}) x {x.trains}" for p, x in zip(model.populations, program.layouts, strict=True)
    ]
    return "; ".join([*scalars, *trains])


def _split_signature(text: str) -> tuple[str, list[int]]:
    """Its states, and each population's number of trains."""
    return _TRAINS.sub("", text), [int(count) for count in _TRAINS.findall(text)]


def _is_as_before_signatures(model: Model, program: Program) -> bool:
    """Whether the fields are of the kinds, and in the order, that they had before a stored state had a signature."""
    return all(
        re.fullmatch(re.escape(f"{','.join(population.states)},") + _UNSIGNED_FIELDS, f"{','.join(layout.fields)},")
        for population, layout in zip(model.populations, program.layouts, strict=True)
    )


@dataclass(frozen=True)
class SavedState:
    """A packed snapshot from a store or a dataset, with its signature. Versions before 0.2 stored none."""

    values: Floats
    signature: str | None
    elapsed: float  # the time that the seasons had run for; 0 if there were none
    lost: tuple[str, ...] = ()  # the columns of its cohorts that a jump did not keep, as POPULATION_NAME

    def _unpacked(self, program: Program, counts: Sequence[int] = ()) -> Snapshot | None:
        """None unless the values fill this layout exactly, with a number and a fraction at the end of each row."""
        try:
            snapshot = Snapshot.unpack(program, self.values, counts)
        except (ValueError, IndexError, OverflowError):
            return None
        trains = [train for own in snapshot.trains for train in own if train is not None]
        are_cohorts = all(np.isfinite(x[:, -2]).all() and (x[:, -1].round(3) <= 1).all() for x in trains)
        return snapshot if are_cohorts and np.array_equal(snapshot.pack(), self.values, equal_nan=True) else None

    def read(self, model: Model, program: Program, place: Place) -> Snapshot:
        """Laid out for this program, or else refused."""
        if self.signature is None:
            snapshot = self._unpacked(program) if _is_as_before_signatures(model, program) else None
        else:
            (states, counts), (own, _) = map(_split_signature, (self.signature, signature(model, program)))
            if states != own:
                place.fail(f"that run has the states {states}, but this model has {own}")
            snapshot = self._unpacked(program, counts)
        if snapshot is None:
            place.fail(
                "the saved state does not fit the cohorts of this model as they are now laid out; "
                "run the sweep from its own file, so that [initial] is read again"
            )
        return snapshot.laid_out_for(program)
