"""From a family's solver to the verdicts that are right at a point."""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
from scipy.interpolate import CubicSpline

SETTLED = 1e-4
AGREED = 5e-4  # between the resolutions; at fourth order the finer is off by a quarter of that
VISIBLE = 0.01  # a verdict may overlook a smaller share of an output's largest value
LONGEST = 128  # laps in a period
NUDGE = 1e-12
NEUTRAL = "a Lyapunov exponent near 0"


@dataclass(frozen=True)
class Answer:
    """What is left out may be anything."""

    regime: str
    persists: dict = field(default_factory=dict)
    period: float | None = None
    figures: dict = field(default_factory=dict)  # each output's mean, min and max


@dataclass(frozen=True)
class Truth:
    answers: list  # the best first
    doubt: str = ""  # why the oracle is unsure
    clear_cut: bool = False


@dataclass(frozen=True)
class Reading:
    """Of one track. It is `irregular` if it has not settled, for whatever reason."""

    answer: Answer
    reached: float = np.inf
    near: tuple = ()  # other answers that are off by less than is visible
    steady: bool = False  # whether the last two quarters cover the same range
    falling: tuple = ()
    rising: bool = False


def error(found, answer):
    """The largest relative error in the period, the means and the extremes."""
    errors = [abs(found.period / answer.period - 1)] if answer.period else [0.0]
    for name, (mean, low, high) in answer.figures.items():
        errors += list(abs(np.subtract(found.figures[name], (mean, low, high))) / (mean, high, high))
    return float(np.nan_to_num(errors, nan=np.inf).max())


def _alike(one, other, within):
    same = (one.regime, one.persists) == (other.regime, other.persists)
    return same and (not one.period or abs(one.period / other.period - 1) < within)


def _last(time, condition):
    return time[condition].max(initial=0)


def _laps(track, alive, late):
    """The end of each lap, what tells laps apart, and a function for the figures of the last few.

    A lap is a year, or else the time between two rises of the last output through the middle of its range.
    """
    if track.forced:
        mean, low, high = track.mean[alive], track.low[alive], track.high[alive]
        marks = np.concatenate(np.array([mean, low, high]) / high[:, late].max(1, keepdims=True))
        return track.time, marks, lambda m: (mean[:, -m:].mean(1), low[:, -m:].min(1), high[:, -m:].max(1))
    time, series = track.time, track.mean[alive]
    spline, level = CubicSpline(time, series, axis=1), (series[-1, late].min() + series[-1, late].max()) / 2
    before = np.flatnonzero((series[-1, :-1] < level) & (series[-1, 1:] >= level))
    ends = (time[before] + time[before + 1]) / 2
    for _ in range(4):
        ends = np.clip(ends - (spline(ends)[-1] - level) / spline(ends, 1)[-1], time[before], time[before + 1])
    lengths, areas = np.diff(ends), np.diff(spline.antiderivative()(ends))
    # The size of a swing is taken from its mean square, since sampled extremes jitter from lap to lap.
    squares = CubicSpline(time, (series[-1] - level) ** 2).antiderivative()
    top = series[:, late].max(1, keepdims=True)
    marks = np.vstack([np.log(lengths), areas / lengths / top, np.sqrt(np.diff(squares(ends)) / lengths) / top[-1]])

    def figures(m):
        dense = spline(np.linspace(ends[-1 - m], ends[-1], 4000 * m))
        return areas[:, -m:].sum(1) / lengths[-m:].sum(), dense.min(1).clip(0), dense.max(1)

    return ends[1:], marks, figures


def read(track, names):
    time, high, low = track.time, track.high, track.low
    if not np.isfinite(high).all():
        return Reading(Answer("irregular"), falling=tuple(names))
    late, before = time > 0.75 * time[-1], (time > 0.5 * time[-1]) & (time <= 0.75 * time[-1])
    peak, top, former = high.max(1), high[:, late].max(1), high[:, before].max(1)
    if top.max() > 1e12 * high[:, 0].max():
        return Reading(Answer("unbounded"), time[np.argmax(high.max(0) > 1e6 * high[:, 0].max())])

    lost = (top < 1e-8 * peak) & (top <= former / 2) | (top < 1e-200)
    persists = dict(zip(names, (~lost).tolist(), strict=True))
    gone = _last(time, (high[lost] > 1e-6 * peak[lost, None]).any(0))
    if lost.all():
        return Reading(Answer("equilibrium", persists), gone)

    alive, living = ~lost, [name for name in names if persists[name]]
    swing = (1 - low[alive][:, late].min(1) / top[alive]).max()
    if swing < SETTLED / 5:
        rest = high[alive, -1:]
        away = np.maximum(abs(high[alive] / rest - 1), abs(low[alive] / rest - 1)).max(0) > SETTLED
        figures = {name: (value,) * 3 for name, value in zip(living, rest[:, 0].tolist(), strict=True)}
        return Reading(Answer("equilibrium", persists, None, figures), max(gone, _last(time, away)))

    near = [Answer("equilibrium", persists)] if swing < VISIBLE / 5 else []
    ends, marks, figures = _laps(track, alive, late)
    recent = np.count_nonzero(ends > 0.75 * time[-1])
    for m in range(1, min(LONGEST, recent, len(ends) // 3) + 1):
        window = min(max(recent, 2 * m), len(ends) - m)
        if abs(marks[:, -window:] - marks[:, -window - m : -m]).max() > VISIBLE:
            continue
        period = float(ends[-1] - ends[-1 - m])
        last_cycle = marks[:, -m:][:, np.arange(-len(ends), 0) % m]
        off = abs(marks - last_cycle).max(0)
        if off[-window:].max() < SETTLED * min(1, 10 * swing):
            found = dict(zip(living, map(tuple, np.transpose(figures(m)).tolist()), strict=True))
            reached = max(gone, _last(ends, off > SETTLED))
            return Reading(Answer("cycles", persists, period, found), reached, tuple(near))
        near.append(Answer("cycles", persists, period))

    spread = [np.ptp(track.mean[alive][:, part], axis=1) for part in (before, late)]
    steady = bool(np.allclose(*spread, rtol=0.005, atol=0))
    falling = tuple(name for name, falls in zip(names, alive & (top < 0.999 * former), strict=True) if falls)
    return Reading(
        Answer("irregular", persists), np.inf, tuple(near), steady, falling, bool((top > 1.001 * former).all())
    )


def _gaps(track, twin):
    """Between a track and its nudged twin, as shares of the outputs' largest values."""
    count = min(len(track.time), len(twin.time))
    return (abs(track.mean[:, :count] - twin.mean[:, :count]) / track.high.max(1, keepdims=True)).max(0)


def _parted(track, twin, by):
    gaps = _gaps(track, twin)
    return track.time[: len(gaps)][gaps > by].min(initial=np.inf)


def _passes_a_divide(track, twin):
    """Whether the transient, and it alone, would make an error of a per cent as large as the outputs."""
    gaps = _gaps(track, twin)
    return gaps.max() > 100 * max(NUDGE, gaps[-len(gaps) // 10 :].max() / 3)


def _weigh(tracks, readings, duration):
    """The runs are the fine one, the coarse one, its twin, and two with the parameters moved by a per cent."""
    best, own, moved = readings[0], readings[:3], readings[3:]
    answer = best.answer
    answers = [each for reading in own for each in (reading.answer, *reading.near)]
    robust = all(_alike(answer, reading.answer, 0.25) for reading in moved)
    others = [Answer(reading.answer.regime, reading.answer.persists) for reading in moved]
    unsettled = [reading for reading in own if reading.answer.regime == "irregular"]
    parted = _parted(tracks[1], tracks[2], 1e-3)
    exponent = tracks[0].exponent

    if unsettled and not (np.isfinite(parted) if exponent is None else exponent > 0.01):
        if all(reading.steady for reading in unsettled):
            return Truth(answers, NEUTRAL)
        falling = {name for reading in unsettled for name in reading.falling}
        known = {name: fate for name, fate in answer.persists.items() if name not in falling}
        regimes = ["equilibrium", "cycles", "irregular"] + ["unbounded"] * best.rising
        return Truth([Answer(regime, known) for regime in regimes], "not settled")

    if len(unsettled) == len(own):
        # Beside a crisis, chaos may end in a loss at any time. A species may also be on its way out, by fits.
        losses = [other for other in others if other.persists != answer.persists]
        fading = {name for name in best.falling if all(name in reading.falling for reading in own)}
        names, high = list(answer.persists), tracks[0].high
        fading = {
            name
            for name in fading
            if high[names.index(name), -high.shape[1] // 4 :].max() < VISIBLE * high[names.index(name)].max()
        }
        if fading:
            losses.append(Answer("irregular", {n: fate for n, fate in answer.persists.items() if n not in fading}))
        if losses or not all(_alike(answer, reading.answer, 0) for reading in own):
            return Truth(answers + losses, "chaos near the loss of a species")
        if any(reading.near for reading in own):
            return Truth(answers, "chaos in narrow bands")
        return Truth([answer], clear_cut=robust and bool(parted < duration / 2))

    agreed = all(_alike(answer, r.answer, AGREED) and error(r.answer, answer) < AGREED for r in own)
    if np.isfinite(_parted(tracks[1], tracks[2], 1e6 * NUDGE)) and answer.regime != "unbounded":
        # Rounding decides how long a chaotic transient lasts, and on which attractor it ends.
        if max(reading.reached for reading in own) > duration / 4:
            return Truth([*answers, *others, Answer("irregular")], "transient chaos")
        if not (agreed and robust):
            return Truth(
                answers + [other for other, r in zip(others, moved, strict=True) if not _alike(answer, r.answer, 0.25)],
                "transient chaos",
            )
    if not robust and _passes_a_divide(tracks[1], tracks[2]):
        rivals = [replace(r.answer, figures={}) for r in moved if not _alike(answer, r.answer, 0.25)]
        return Truth(
            answers + [replace(rival, period=rival.period if tracks[0].forced else None) for rival in rivals],
            "between two basins",
        )
    if not agreed:
        return Truth([replace(each, figures={}) for each in answers], "resolutions disagree")
    if best.near:
        return Truth(answers, "too small a swing or doubling")
    return Truth([answer], clear_cut=robust and bool(best.reached < duration / 2))


def _attempt(structure, points, signs, span):
    count, names = len(signs), structure.outputs.split()
    variants = {
        name: np.concatenate(
            [values * (1 + by * sign * (name not in structure.exact.split())) for by in (0, NUDGE, 0.01, -0.01)]
        )
        for (name, values), sign in zip(points.items(), signs.T, strict=True)
    }
    with np.errstate(all="ignore"):
        tracks = structure.solve(SimpleNamespace(**points), span, 1.5)
        tracks += structure.solve(SimpleNamespace(**variants), span, 1)
        for point in range(count):
            runs = tracks[point::count]
            yield _weigh(runs, [read(track, names) for track in runs], structure.duration)


def truths(structure, points):
    """For each point. The answer at one does not depend on the others."""
    count = len(next(iter(points.values())))
    signs = np.where(np.random.default_rng(0).random((count, len(points))) < 0.5, -1, 1)
    found = list(_attempt(structure, points, signs, structure.duration))
    again = [i for i, truth in enumerate(found) if truth.doubt or truth.answers[0].regime == "irregular"]
    if again and structure.patience > 1:
        rest = {name: values[again] for name, values in points.items()}
        longer = _attempt(structure, rest, signs[again], structure.patience * structure.duration)
        for i, truth in zip(again, longer, strict=True):
            if found[i].doubt == NEUTRAL and truth.answers[0].regime == "cycles" and not truth.doubt:
                # Its range is steady and it does not repeat until long after the duration.
                truth = Truth([*truth.answers, found[i].answers[0]], "locks only after the duration")
            found[i] = truth
    return found
