"""The parts of a simulation header that join individuals: arrivals, jumps, crossings and feelings."""

from sweep._codegen import printer
from sweep._codegen.humps import hump_members
from sweep._codegen.population import PopulationWriter, listed
from sweep._codegen.printer import constants, struct
from sweep._language.expression import ZERO
from sweep._lowering import LoweredModel
from sweep._lowering.humps import kernel_terms
from sweep._lowering.life import Arrival, Crossing, Feeling, Jump


class TransferWriter:
    def __init__(self, lowered: LoweredModel, writers: list[PopulationWriter]) -> None:
        self._lowered, self._writers = lowered, {writer.life.name: writer for writer in writers}
        self._arrivals: dict[type, list[str]] = {Jump: [], Crossing: []}

    def _arrival(self, name: str, arrival: Arrival, origin: PopulationWriter) -> str:
        target = self._writers[arrival.target]
        index, first_train = target.place_of(arrival)
        count = len(arrival.variants)
        states = [target.values(arrival, states) for _, states in arrival.variants]
        varying = [f for f, own in enumerate(zip(*states, strict=True)) if own[0].is_individual or len(set(own)) > 1]
        members = [
            f"using Origin = {origin.name};",
            f"using Species = {target.name};",
            *constants(INDEX=index, FIRST_TRAIN=first_train, CLASSES=arrival.classes),
            *constants(PLACES=arrival.places, AXES=len(arrival.axes), VARIANTS=count, IS_COUNT=arrival.is_count),
            *constants(NEIGHBOURS=len(arrival.neighbours)),
            printer.lookup("int", "neighbour", arrival.neighbours),
            printer.predicate("varies", varying),
            printer.lookup("int", "axis", [target.fields.index(key) for key in arrival.axes]),
            origin.rate("rate", arrival.rate),
            origin.rate("excess", arrival.excess),
            origin.sharp(f"Vec<Pack, {count}> shares", [share for share, _ in arrival.variants]),
            origin.sharp(f"Vec<Vec<Pack, {len(target.fields)}>, {count}> states", states),
        ]
        return struct(name, members)

    def _with_arrivals(self, name: str, members: list[str], source: Jump | Crossing, origin: PopulationWriter) -> str:
        names = [f"{name}Arrival{k}" for k in range(len(source.arrivals))]
        self._arrivals[type(source)] += names
        arrivals = (self._arrival(own, x, origin) for own, x in zip(names, source.arrivals, strict=True))
        return "".join(arrivals) + struct(name, [*members, listed("Arrivals", names)])

    def _crossing(self, k: int, crossing: Crossing, writer: PopulationWriter) -> str:
        members = [
            *constants(SWITCH=crossing.switch, IS_ON=crossing.is_on, IS_CERTAIN=crossing.is_certain),
            *constants(FIELD=writer.fields.index(f"{k} passed")),
            writer.rate("staying", crossing.staying),
            writer.sharp(
                f"Vec<Pack, {len(writer.fluxes)}> carried", [crossing.fluxes.get(x, ZERO) for x in writer.fluxes]
            ),
        ]
        return self._with_arrivals(f"{writer.name}Crossing{k}", members, crossing, writer)

    def _feeling(self, k: int, owner: str, feeling: Feeling) -> str:
        own, other = self._writers[owner], self._writers[feeling.source]
        low, high = feeling.bounds
        signature = "template <class U, class X>\nPack kernel(const U& inputs, const X& x)"
        keys, kernel = ["own", "other"], feeling.kernel or ZERO
        terms = hump_members(kernel_terms(kernel), lambda head, result: own.hoister.cohort(head, result, keys, "Range"))
        members = [
            f"using Species = {own.name};",
            f"using Kernel = Kernel{k};",
            *constants(VITAL_RATE=list(own.life.named()).index(f"population.{owner}.feels.{feeling.name}")),
            f"using Origin = {other.name};",
            *constants(FIELD=own.fields.index(feeling.field), HAS_LOW=bool(low), HAS_HIGH=bool(high)),
            *constants(NODES=feeling.nodes, IS_LOGARITHMIC=feeling.is_logarithmic),
            other.rate("weight", feeling.weight),
            other.rate("key", feeling.key),
            own.rate("own_key", feeling.own_key),
            own.sharp("Vec<Pack, 2> bounds", [low or ZERO, high or ZERO]),
            own.hoister.cohort(signature, kernel, keys),
        ]
        return struct(f"Kernel{k}", [*constants(FIELDS=2), *terms]) + struct(f"Feeling{k}", members)

    def write(self) -> str:
        parts = []
        for writer in self._writers.values():
            life, name = writer.life, writer.name
            parts += [self._arrival(f"{name}Brood{k}", x, writer) for k, x in enumerate(life.broods)]
            parts += [self._arrival(f"{name}Recruit{k}", x, writer) for k, x in enumerate(life.recruits)]
            for k, jump in enumerate(life.jumps):
                parts.append(self._with_arrivals(f"{name}Jump{k}", [writer.rate("rate", jump.rate)], jump, writer))
            parts += [self._crossing(k, crossing, writer) for k, crossing in enumerate(life.crossings)]
        parts += [self._feeling(k, owner, feeling) for k, (owner, feeling) in enumerate(self._lowered.feelings)]
        return "".join(parts)

    def lists(self) -> list[str]:
        """The model's members, once all is written."""
        return [
            listed("JumpArrivals", self._arrivals[Jump]),
            listed("CrossingArrivals", self._arrivals[Crossing]),
            listed("Feelings", (f"Feeling{k}" for k in range(len(self._lowered.feelings)))),
        ]
