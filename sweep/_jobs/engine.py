"""Where a task computes."""

import ctypes
from dataclasses import dataclass, field

from sweep._backends import cpu
from sweep._backends.launch import Launch


@dataclass(frozen=True)
class Engine:
    backend: str = "cpu"
    device: int = 0
    stop: ctypes.c_int = field(default_factory=ctypes.c_int)

    def simulate(self, launch: Launch) -> None:
        if self.backend == "cuda":
            from sweep._backends import cuda

            cuda.simulate(launch, self.stop, self.device)
        else:
            cpu.simulate(launch, self.stop)
