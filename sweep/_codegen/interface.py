"""The one source of every record and function that Python and the kernels share.

A record is a NumPy dtype, from which its C++ struct is printed. A function gives both its prototype, against which the
compiler checks the definition, and the types with which ctypes checks each call.
"""

import ctypes
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

Record = np.dtype[np.void]
DOUBLE = np.dtype(np.float64)


def record(name: str, *numbers: str, **arrays: tuple[np.dtype[Any], int]) -> Record:
    """A struct of doubles, and of arrays of doubles or of other records. C++ has no empty arrays, so none is empty."""
    fields = [(key, DOUBLE) for key in numbers] + [(key, kind, (max(n, 1),)) for key, (kind, n) in arrays.items()]
    return np.dtype(fields, metadata={"name": name})


def _name(kind: np.dtype[Any]) -> str:
    plain = {"float64": "double", "float32": "float", "int32": "int", "int64": "long long", "uint8": "unsigned char"}
    return str(kind.metadata["name"]) if kind.metadata else plain[kind.name]


def structs(records: Iterable[Record]) -> str:
    """Each must come after those that it holds."""
    text = ""
    for kind in records:
        fields = ((key, kind[key]) for key in kind.names or ())
        members = " ".join(f"{_name(x.base)} {key}{''.join(f'[{n}]' for n in x.shape)};" for key, x in fields)
        text += f"struct {_name(kind)} {{ {members} }};\nstatic_assert(sizeof({_name(kind)}) == {kind.itemsize});\n"
    return text


def enumeration(flags: type[IntEnum]) -> str:
    return f"enum class {flags.__name__} {{ {', '.join(f'{flag.name} = {flag.value}' for flag in flags)} }};\n"


@dataclass(frozen=True)
class Pointer:
    """An array that is passed to a kernel."""

    to: np.dtype[Any]
    qualifier: str = "const"


def written(to: np.dtype[Any]) -> Pointer:
    return Pointer(to, "")


CANCELLED = Pointer(np.dtype(np.int32), "const volatile")  # a flag that another thread may set
_NUMBERS = {int: ("long long", ctypes.c_longlong), float: ("double", ctypes.c_double)}


@dataclass(frozen=True)
class Function:
    """An entry point of a library for the CPU. Each returns a count."""

    name: str
    parameters: dict[str, Pointer | type[int] | type[float]]

    def prototype(self) -> str:
        parameters = (
            f"{kind.qualifier} {_name(kind.to)}* {key}" if isinstance(kind, Pointer) else f"{_NUMBERS[kind][0]} {key}"
            for key, kind in self.parameters.items()
        )
        return f"KERNEL_EXPORT long long {self.name}({', '.join(parameters)});\n"

    def bind(self, library: ctypes.CDLL) -> Callable[..., int]:
        """The function, which takes its arguments by name and refuses any of another type or layout."""
        types: list[Any] = [
            np.ctypeslib.ndpointer(kind.to, flags="C_CONTIGUOUS") if isinstance(kind, Pointer) else _NUMBERS[kind][1]
            for kind in self.parameters.values()
        ]
        prototype = ctypes.CFUNCTYPE(ctypes.c_longlong, *types)
        return prototype((self.name, library), tuple((1, key) for key in self.parameters))  # 1 marks an input
