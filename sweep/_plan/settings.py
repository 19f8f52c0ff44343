"""The `[run]` and `[record]` sections of a sweep file."""

import math
from dataclasses import dataclass, fields

import numpy as np

from sweep import _limits
from sweep._language.expression import leaves
from sweep._language.model import Model
from sweep._plan.points import Floats
from sweep._reading.section import Place, Section

_TAIL_SAMPLES = 200


@dataclass(frozen=True)
class Settings:
    """Everything besides the model and its parameters that decides a run's result."""

    duration: float
    cohort_interval: float
    stop_early: bool
    tolerance: float
    precision: str
    retries: int
    max_cohorts: int
    steps_per_interval: int
    series: str
    every: float
    samples: int

    @property
    def times(self) -> Floats:
        """Of the recorded series. Those of a tail count from the end of the run."""
        first = 1 - self.samples if self.series == "tail" else 0
        return np.asarray(np.arange(first, first + self.samples) * self.every, np.float64)


_RECORD_KEYS = ("series", "every", "samples")
RUN_KEYS = tuple(field.name for field in fields(Settings) if field.name not in _RECORD_KEYS)


def _check_tables(model: Model, duration: float, place: Place) -> None:
    for node in leaves([*model.dynamics(), *(output.value for output in model.outputs)], "table"):
        table = model.tables[node.value]
        if table.period is None and not (table.times[0] <= 0 and table.times[-1] >= duration):
            place.fail(
                f"the run goes from 0 to {duration:g}, but a table of the model covers only {table.times[0]:g} to "
                f"{table.times[-1]:g}; extend the table or give it a `period`"
            )


def read_settings(run: Section, record: Section, model: Model) -> Settings:
    run.allow((*RUN_KEYS, "block_size"))
    record.allow(_RECORD_KEYS)
    for key in ("duration", "cohort_interval"):
        if key not in run and getattr(model, key) is None:
            (run.place / key).fail(f"this key is required, as {model.file} has no default for it")
    duration, interval = (
        run.positive("duration", model.duration),
        run.positive("cohort_interval", model.cohort_interval),
    )
    if not 1 <= duration / interval <= _limits.INTERVALS:
        (run.place / "duration").fail(
            f"it must be from 1 to {_limits.INTERVALS:,} times the cohort_interval, not {duration / interval:.3g} times"
        )
    _check_tables(model, duration, run.place / "duration")
    tolerance = run.number("tolerance", 1e-3)
    if not 1e-10 <= tolerance <= 1:
        (run.place / "tolerance").fail(f"must be from 1e-10 to 1, found {tolerance:g}")

    series, every = record.choice("series", ("none", "tail", "full"), "tail"), record.positive("every", 2 * interval)
    whole = math.floor(min(duration / every, 1e18) + 1e-9) + 1
    if "samples" in record and series != "tail":
        (record.place / "samples").fail('this is the length of a tail, and needs series = "tail"')
    tail = min(record.integer("samples", 1, _limits.SERIES_SAMPLES, _TAIL_SAMPLES), whole)
    samples = {"none": 0, "tail": tail, "full": whole}[series]
    if samples > _limits.SERIES_SAMPLES or (
        series == "tail" and samples * every / interval > 10 * _limits.SERIES_SAMPLES
    ):
        (record.place / "every").fail(
            f"the series would be longer than the limit of {_limits.SERIES_SAMPLES:,} samples"
        )
    return Settings(
        duration=duration,
        cohort_interval=interval,
        stop_early=run.flag("stop_early", True) and series != "full",
        tolerance=tolerance,
        precision=run.choice("precision", ("double", "single"), "double"),
        retries=run.integer("retries", 0, 6, 2),
        max_cohorts=run.integer("max_cohorts", 8, _limits.COHORTS, 30_000),
        steps_per_interval=run.integer("steps_per_interval", 1, 10**7, 256),
        series=series,
        every=every,
        samples=samples,
    )
