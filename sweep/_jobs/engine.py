"""Where a task computes."""

import time
from dataclasses import dataclass, field, replace

from sweep._backends import cpu
from sweep._backends.launch import Flag, Launch


@dataclass(frozen=True)
class Engine:
    backend: str = "cpu"
    device: int = 0
    stop: Flag = field(default_factory=Flag)
    began: float = field(default_factory=time.monotonic)

    @property
    def host(self) -> "Engine":
        return replace(self, backend="cpu")

    def simulate(self, launch: Launch) -> None:
        if self.backend == "cuda":
            from sweep._backends import cuda

            cuda.simulate(launch, self.stop, self.device, self.began)
        else:
            cpu.simulate(launch, self.stop)
