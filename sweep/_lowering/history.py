"""What an individual keeps of its past when it jumps within its population: stages, records and its age.

Lumping takes means. That suits a record or an age, which are states like any other, but there is no mean of a juvenile
and an adult. So the arrivals of such a jump are split by the stages that they have reached, and likewise at the
thresholds in their records, which they would otherwise cross back and forth.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

from sweep import _limits
from sweep._language.algebra import TooComplex
from sweep._language.expression import AGE, FALSE, ONE, TRUE, ZERO, Expr, apply, as_number, leaf, number, total
from sweep._language.model import state
from sweep._lowering.life import Arrival, Life, switches_in

_Case = tuple[Expr, dict[int, Expr]]  # 1 for the individuals that it covers, and whether they are in each stage


def _lasting_switches(life: Life) -> list[int]:
    """Those that act, and that tell of the past: stages, and fixed thresholds in records."""
    fluxes = (x for crossing in life.crossings for x in crossing.fluxes.values())
    read = switches_in([*life.fate(), *life.sums.values(), *fluxes])
    return [
        k
        for k, x in enumerate(life.switches)
        if k in read and (x.stage or (x.threshold.is_constant and life.states_in([x.level]) <= set(life.records)))
    ]


def _cases(life: Life, group: list[int], known: dict[int, Expr]) -> list[_Case]:
    """Fixed thresholds of one level are reached one after another, so n of them make only n + 1 cases."""
    switches = {k: life.switches[k] for k in group}

    def is_earlier(j: int, k: int) -> Expr:
        return FALSE if j == k else apply("ge" if j < k else "gt", switches[k].threshold, switches[j].threshold)

    # Arrivals have the record of a cohort's central individual, so they take its side, whatever that of its tent.
    sides = (known.get(k, leaf("switch", k) if x.stage else x.comparison) for k, x in switches.items())
    reached = total(map(as_number, sides))
    ranks = {k: total(as_number(is_earlier(j, k)) for j in group) for k in group if switches[k].stage}
    return [
        (as_number(apply("eq", reached, count)), {k: apply("gt", count, rank) for k, rank in ranks.items()})
        for count in map(number, range(len(group) + 1))
    ]


def _kept(arrival: Arrival, life: Life, known: dict[int, Expr]) -> list[Arrival]:
    """`known` has the switches whose side is the same for all who jump."""
    if arrival.is_new:
        return [arrival]
    records = {key: state(key) for key in life.records if key in life.acting}
    arrival = replace(arrival, variants=[(share, states | records) for share, states in arrival.variants])
    groups = defaultdict[object, list[int]](list)
    for k in _lasting_switches(life):
        groups[life.switches[k].level if life.switches[k].threshold.is_constant else k].append(k)
    cases = [[x for x in _cases(life, group, known) if x[0] is not ZERO] for group in groups.values()]
    if math.prod(map(len, cases)) > _limits.STAGE_COMBINATIONS:
        cause = f"those who jump have over {_limits.STAGE_COMBINATIONS} combinations of stages"
        raise TooComplex(f"population.{life.name}.{arrival.name}: {cause}")
    return [
        replace(
            arrival,
            rate=math.prod((covers for covers, _ in chosen), start=ONE) * arrival.rate,
            neighbours=tuple(back * math.prod(map(len, cases)) for back in arrival.neighbours),
            stages={k: is_reached for _, sides in chosen for k, is_reached in sides.items()},
        )
        for chosen in itertools.product(*cases)
    ]


def with_history(life: Life, lives: list[Life]) -> Life:
    """With the jumps that keep all that acts. What does not act is not worth classes of its own, and is `lost`."""
    arrivals = [x for other in lives for x in other.departures if x.target == life.name]
    stages = [x.stage for k, x in enumerate(life.switches) if x.stage and k not in _lasting_switches(life)]
    lost = [*life.records, *stages] if not all(x.is_new for x in arrivals) else []
    lost += ["age"] if any(x.states["age"] is AGE for x in arrivals) else []

    def kept(some: list[Arrival], known: dict[int, Expr]) -> list[Arrival]:
        return [x for arrival in some for x in _kept(arrival, life, known)]

    return replace(
        life,
        jumps=[replace(x, arrivals=kept(x.arrivals, {})) for x in life.jumps],
        crossings=[
            replace(x, arrivals=kept(x.arrivals, {x.switch: TRUE if x.is_on else FALSE})) for x in life.crossings
        ],
        lost=tuple(key for key in lost if key not in life.acting),
    )
