"""Where a task computes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sweep._backends import cpu, cuda
from sweep._backends.launch import Flag, Launch


@dataclass(frozen=True)
class Engine:
    backend: str = "cpu"  # the task's own thread; or "cuda"; or "cores", for all of the host's
    device: int = 0
    stop: Flag = field(default_factory=Flag)
    began: float = field(default_factory=time.monotonic)
    on_admission: Callable[[], None] = field(default=lambda: None)  # of each launch to a GPU

    @property
    def host(self) -> "Engine":
        return replace(self, backend="cpu")

    def simulate(self, launch: Launch) -> None:
        if self.backend == "cuda":
            cuda.simulate(launch, self.stop, self.device, self.began, self.on_admission)
        elif self.backend == "cores":
            cpu.simulate_on_all_cores(launch, self.stop)
        else:
            cpu.simulate(launch, self.stop)
