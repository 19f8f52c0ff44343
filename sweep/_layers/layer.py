"""What a layer of a store must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal

from sweep._backends.engine import Engine
from sweep._cluster.session import Session
from sweep._language.model import Model
from sweep._plan.sweep import Sweep
from sweep._reading.section import Section
from sweep._simulate.simulator import Simulator
from sweep._store.schema import Dims
from sweep._store.store import Store, Variable

Command = Literal["run", "theory"]


class Layer(ABC):
    """A set of a store's variables, with the section of a sweep file that asks for them and the way to compute them.

    Its constructor reads and checks that section, whichever command is given.
    """

    command: ClassVar[Command]  # that computes it
    key: ClassVar[str]  # of its section
    title: ClassVar[str]  # in messages
    marks: ClassVar[str]  # a pattern for the names of its variables that mark blocks as done
    # Of its numerics. Raise it whenever its results change: cells of another revision count as older.
    revision: ClassVar[int]
    summaries: ClassVar[Mapping[str, str]] = {}  # the flags that `sweep info` counts, with their headings

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.section: Section = sweep.sections.section(self.key)

    @property
    def is_wanted(self) -> bool:
        return self.key in self.sweep.sections

    @staticmethod
    @abstractmethod
    def variables(model: Model, swept: Dims) -> list[Variable]:
        """What it writes whenever it is computed."""

    def stored(self) -> list[Variable]:
        """What it writes for this sweep. The model may not use their names, or those of their dimensions."""
        return self.variables(self.sweep.model, tuple(self.sweep.points.values))

    def labelled(self) -> list[Variable]:
        """All that a store may hold of it, from this sweep or an earlier one, with the model's present labels."""
        return self.stored()

    def asked_in(self, store: Store) -> dict[str, Any]:
        """The keys by which its section would also ask for what an earlier sweep has left of it in a store."""
        return {}

    def check(self) -> None:  # noqa: B027 (most layers have nothing to refuse)
        """Refuse a model that it cannot serve, before any layer is computed."""

    def bytes_per_point(self) -> int:
        """What it is sure to add to a store, where that is much."""
        return 0

    def compile(self) -> None:  # noqa: B027 (most layers use the kernel of an earlier one)
        """Build its kernel for this machine's processor. This is called while the cluster starts."""

    def rehearse(self, _: None, engine: Engine) -> None:
        """A task that shows that the work can begin. Nothing is replaced before a worker has got through it."""
        if self.command == "theory":
            self.compile()
            return
        simulator = Simulator.without_series(self.sweep)
        simulator.rehearse(engine, simulator.rows({name: x[:1] for name, x in self.sweep.points.values.items()}, 1))

    def forget(self, store: Store) -> None:
        """Remove its results."""
        store.remove(variable.name for variable in self.stored())

    @abstractmethod
    def compute(self, session: Session, store: Store) -> None:
        """Add whatever the store still lacks."""

    def require_ordered(self, names: Iterable[str] = ()) -> None:
        """Refuse points that are no grid, or one whose values are out of order along these axes."""
        if not self.sweep.points.is_grid:
            self.section.place.fail("this needs a [grid] and no list of points, so that points have neighbours")
        for name in names:
            if not self.sweep.points.is_ordered(name):
                self.section.place.fail(f"the values of '{name}' must be in order")

    def claim(self, session: Session, store: Store, attribute: str, value: str | int, resting: Iterable[str]) -> None:
        """Note a setting. If the store had another, the variables that rest on it go, to be computed again."""
        if store.attrs.get(attribute, value) != value:
            session.map(self.rehearse, [None])
            session.reporter.say(
                f"{self.key}: {attribute} was {store.attrs[attribute]!r}; doing it again with {value!r}"
            )
            store.remove(resting)
        store.attrs[attribute] = value
