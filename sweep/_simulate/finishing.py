"""Finishing by the theory. A run that nears rest slowly stops there, and Newton's method finds where it was going."""

from dataclasses import dataclass

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._backends import theory
from sweep._backends.launch import Flag
from sweep._codegen.theory import theory_program
from sweep._codegen.theory_program import TheoryProgram
from sweep._compare import distance_of_states
from sweep._errors import InputError
from sweep._flags import Answer
from sweep._lowering import LoweredModel
from sweep._lowering.coverage import is_forced, needs_mesh, obstacle
from sweep._plan.settings import Settings
from sweep._simulate.outcome import FINISHED, NEAR, Outcome

# The steps after which a run may stop near rest, without and with trains of cohorts. A GPU takes steps without cohorts
# so quickly that its host could not keep up with the theory of every point.
FEWEST_STEPS = {False: 4096.0, True: 0.0}
MORE_PATIENCE = 4  # times as many steps, for a run that has stopped in vain and must begin again
_NEAR = 0.15  # in every output: twice the swing at which a run stops. A state that is further may not be its own
_TOLERANCE = 1e-4  # of a life, as a share of the accuracy. Newton's method is then good to a hundredth of that


@dataclass(frozen=True)
class Finisher:
    program: TheoryProgram

    @classmethod
    def of(cls, lowered: LoweredModel) -> "Finisher | None":
        """None unless single lives give the model's steady states, as only that theory is cheap."""
        if is_forced(lowered.model) or needs_mesh(lowered) or obstacle(lowered):
            return None
        try:
            return cls(theory_program(lowered))
        except InputError:  # its derivatives are too large
            return None

    def finish(self, run: Outcome, witness: Outcome, rows: Floats, settings: Settings, stop: Flag) -> Indices:
        """Give the runs that stopped near rest their steady state. Returns those for which there is no stable one."""
        near, names = run["is_near_rest"] == NEAR, [output.name for output in run.model.outputs]
        means, vanishes = run.of_outputs("mean"), run.of_outputs("persists") == Answer.no

        # The witness's state serves again, if this run is near it too.
        states, errors = witness.of_outputs("mean"), witness["left"].copy()
        if (
            new := np.flatnonzero(
                near & ~((witness["is_near_rest"] == FINISHED) & (distance_of_states(means, states) <= _NEAR))
            )
        ).size:
            columns, unknown = dict(zip(names, means[new].T, strict=True)), np.full(len(new), np.nan)
            seeds = np.column_stack([columns.get(name, unknown) for name in self.program.interactions])
            tolerance = _TOLERANCE * min(settings.accuracy, 0.01)
            found = theory.rest(self.program, rows[new], seeds, tolerance, 1 / settings.duration, stop)
            # What belongs to an absent species is held at a trace.
            is_trace = vanishes[new] & (np.abs(found["outputs"]) <= tolerance * run.of_outputs("scale")[new])
            states[new], errors[new] = np.where(is_trace, 0, found["outputs"]), found["error"]
        finished = near & (distance_of_states(means, states) <= _NEAR) & (errors <= settings.accuracy)
        run.put_at_rest(finished, states, errors)
        return np.flatnonzero(near & ~finished)
