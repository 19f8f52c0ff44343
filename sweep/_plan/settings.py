"""The `[run]` and `[record]` sections of a sweep file."""

import math
from dataclasses import dataclass, fields

import numpy as np

from sweep import _limits
from sweep._arrays import Floats
from sweep._language.expression import leaves
from sweep._language.model import Model
from sweep._reading.section import Place, Section

_TAIL_SAMPLES = 200
_ACCURACY = 0.01
MOST_RETRIES, MOST_STEPS = 6, 10**7
_SAMPLES_IN_DURATION = 2000  # at the least, where no cohort interval suggests a spacing


@dataclass(frozen=True)
class Settings:
    """Everything besides the model and its parameters that decides a run's result."""

    duration: float
    cohort_interval: float | None  # None if each run chooses its own
    accuracy: float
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
            origin = f" (time 0 is {model.first_date:%Y-%m-%d})" if model.first_date else ""
            remedy = "gaps after its last value are not filled, so extend the table or give it a `period`"
            if (first := table.times[0]) > 0:
                remedy = f"count its times from 0, or, if its first value holds till then, write max_gap = {first:.12g}"
            place.fail(
                f"the run goes from 0 to {duration:g}, but a table of the model covers only {first:g} to "
                f"{table.times[-1]:g}{origin}; {remedy}"
            )


def duration_and_interval(run: Section, model: Model) -> tuple[float, float | None]:
    if "duration" not in run and model.duration is None:
        (run.place / "duration").fail(f"this key is required, as {model.file} has no default for it")
    duration = run.positive("duration", model.duration)
    interval = run.positive("cohort_interval") if "cohort_interval" in run else model.cohort_interval
    if interval and not 1 <= duration / interval <= _limits.INTERVALS:
        (run.place / "duration").fail(
            f"it must be from 1 to {_limits.INTERVALS:,} times the cohort_interval, not {duration / interval:.3g} times"
        )
    return duration, interval


def round_spacing(duration: float) -> float:
    """Of samples: 1, 2 or 5 times a power of ten."""
    most = duration / _SAMPLES_IN_DURATION * (1 + 1e-9)
    return max(x for digit in (1, 2, 5) if (x := float(f"{digit}e{math.floor(math.log10(most))}")) <= most)


def _within(run: Section, key: str, default: float, low: float, high: float) -> float:
    value = run.number(key, default)
    if not low <= value <= high:
        (run.place / key).fail(f"must be from {low:g} to {high:g}, found {value:g}")
    return value


def read_settings(run: Section, record: Section, model: Model) -> Settings:
    run.allow((*RUN_KEYS, "block_size"))
    record.allow(_RECORD_KEYS)
    duration, interval = duration_and_interval(run, model)
    _check_tables(model, duration, run.place / "duration")

    series = record.choice("series", ("none", "tail", "full"), "tail")
    every = record.positive("every", 2 * interval if interval else round_spacing(duration))
    whole = math.floor(min(duration / every, 1e18) + 1e-9) + 1
    if "samples" in record and series != "tail":
        (record.place / "samples").fail('this is the length of a tail, and needs series = "tail"')
    tail = min(record.integer("samples", 1, _limits.SERIES_SAMPLES, _TAIL_SAMPLES), whole)
    samples = {"none": 0, "tail": tail, "full": whole}[series]
    if samples > _limits.SERIES_SAMPLES:
        (record.place / "every").fail(
            f"the series would be longer than the limit of {_limits.SERIES_SAMPLES:,} samples"
        )
    return Settings(
        duration=duration,
        cohort_interval=interval,
        accuracy=_within(run, "accuracy", _ACCURACY, 1e-8, 1),
        stop_early=run.flag("stop_early", True),
        tolerance=_within(run, "tolerance", 1e-3, 1e-10, 1),
        precision=run.choice("precision", ("double", "single"), "double"),
        retries=run.integer("retries", 0, MOST_RETRIES, 2),
        max_cohorts=run.integer("max_cohorts", 8, _limits.COHORTS, 30_000),
        steps_per_interval=run.integer("steps_per_interval", 1, MOST_STEPS, 256),
        series=series,
        every=every,
        samples=samples,
    )
