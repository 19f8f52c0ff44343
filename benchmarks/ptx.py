"""Running NVRTC's optimised PTX on one warp, to count the instructions that it issues.

Lanes that branch apart run in turn, and meet again at the branch's immediate post-dominator. An instruction counts once
for the warp, however few of its lanes take part. Only the instructions that the kernels use are known.
"""

import operator
import re
from collections import Counter
from dataclasses import dataclass, field

import networkx
import numpy as np

WARP = 32
_STACK, _SHARED, _GLOBAL = 2**18, 2**18, 2**28  # bytes, which lie in one memory in that order
_LOCAL_END = WARP * _STACK
_LANES = np.arange(WARP)
_TYPES = {
    f"{letter}{bits}": np.dtype(f"{kind}{bits // 8}")
    for letter, kind in zip("busf", "uuif", strict=True)
    for bits in (8, 16, 32, 64)
    if letter != "f" or bits > 16
} | {"pred": np.dtype(bool)}
_ARITHMETIC = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "fma": lambda a, b, c: a * b + c,
    "mad": lambda a, b, c: a * b + c,
    "div": lambda a, b: a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b,
    "rem": np.fmod,
    "rcp": lambda a: 1 / a,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "neg": operator.neg,
    "min": np.fmin,
    "max": np.fmax,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "shl": operator.lshift,
    "shr": operator.rshift,
    "mov": lambda a: a,
    "cvta": lambda a: a,
}
_TESTS = {name: getattr(operator, name) for name in ("eq", "lt", "le", "gt", "ge")}
_TESTS |= {"ne": lambda a, b: (a < b) | (a > b), "num": lambda a, b: (a == a) & (b == b), "nan": lambda a, b: False}
_ROUNDINGS = {"rmi": np.floor, "rpi": np.ceil, "rzi": np.trunc, "rni": np.rint}
_DOUBLE = ("add", "sub", "mul", "fma", "div", "rcp", "sqrt", "min", "max", "setp", "cvt")  # abs and neg are free
_VARIABLE = re.compile(
    r"\.(?:param|local|global|const)\s+(?:\.align \d+ )?\.(\w+)\s+([\w$]+)(?:\[(\d+)\])?(?: = (.*))?"
)


@dataclass
class Instruction:
    guard: str
    parts: list[str]  # of its name
    operands: list[str]


@dataclass
class Function:
    results: list[str]
    parameters: list[str]
    places: dict[str, int] = field(default_factory=dict)  # of its variables, in its frame
    frame_bytes: int = 0
    code: list[Instruction] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)
    meetings: dict[int, int] = field(default_factory=dict)

    def declare(self, text: str) -> None:
        for kind, name, length, _ in _VARIABLE.findall(text):
            size = int(length or 1) * _TYPES[kind].itemsize
            if name not in self.places:  # the arguments of all calls share their names
                self.places[name] = self.frame_bytes
                self.frame_bytes += -(-size // 16) * 16 if "_" in name else 2048

    def find_meetings(self) -> None:
        end, backwards = len(self.code), networkx.DiGraph()
        for at, step in enumerate(self.code):
            leaps = step.parts[0] in ("bra", "ret")
            if leaps:
                backwards.add_edge(self.labels[step.operands[0]] if step.operands else end, at)
            if step.guard or not leaps:
                backwards.add_edge(at + 1, at)
        self.meetings = networkx.immediate_dominators(backwards, end)


def _parse(head: str, body: str) -> tuple[str, Function]:
    result, name, parameters = re.search(r"\.(?:func|entry)\s+(\([^)]*\))?\s*([\w$]+)([^)]*)", head).groups("")
    function = Function(*([x[1] for x in _VARIABLE.findall(part)] for part in (result, parameters)))
    function.declare(head)
    for statement in re.findall(r"[\w$]+:|[.@a-z][^;]*;", re.sub(r"//.*", "", body)):
        if statement.endswith(":"):
            function.labels[statement[:-1]] = len(function.code)
        elif statement.startswith("."):
            function.declare(statement)
        else:
            guard, opcode, rest = re.fullmatch(r"(?:@(\S+)\s+)?([\w.:]+)(.*);", statement, re.DOTALL).groups("")
            operands = re.findall(r"\{[^}]*\}|\([^)]*\)|[^,\s]+", rest)
            function.code.append(Instruction(guard, opcode.split("."), operands))
    function.find_meetings()
    return name, function


def _literal(text: str) -> int:
    return int(text[2:], 16) if text[:2] in ("0d", "0f") else int(text.rstrip("U"), 0) % 2**64


class Warp:
    def __init__(self, ptx: str, counts: Counter[str]) -> None:
        """The counts are of all instructions, of those in double precision, and of the accesses to each space."""
        self.memory, self._used = np.zeros(_LOCAL_END + _SHARED + _GLOBAL, np.uint8), _LOCAL_END + _SHARED
        self.counts = counts
        self._functions = dict(
            _parse(*x) for x in re.findall(r"(?ms)^([^\n]*\.(?:func|entry)\s[^{;]*)^\{(.*?)^\}", ptx)
        )
        self._symbols = {"%tid.x": _LANES.astype(np.uint64), "shared_memory": np.full(WARP, _LOCAL_END, np.uint64)}
        for kind, name, length, given in _VARIABLE.findall("\n".join(re.findall(r"(?m)^\.(?:global|const).*", ptx))):
            values = np.zeros(int(length or 1), f"u{_TYPES[kind].itemsize}")
            numbers = np.array([_literal(x) for x in re.findall(r"[-\w]+", given)], np.uint64)
            values[: len(numbers)] = numbers
            self._symbols[name] = np.full(WARP, place := self.allocate(values.nbytes), np.uint64)
            self.memory[place : place + values.nbytes] = values.view(np.uint8)

    def allocate(self, size: int) -> int:
        place, self._used = self._used, self._used + -(-size // 256) * 256
        return place

    def launch(self, name: str, arguments: list[int]) -> None:
        """As the first block, with a clock that stands still."""
        self._symbols |= dict.fromkeys(("%ctaid.x", "%clock64"), np.zeros(WARP, np.uint64))
        function, stacks = self._functions[name], _LANES * _STACK
        for parameter, value in zip(function.parameters, arguments, strict=True):
            self.memory.view(np.uint64)[(stacks + function.places[parameter]) // 8] = value
        with np.errstate(all="ignore"):
            _Call(self, function, stacks).run(np.ones(WARP, bool))


class _Call:
    def __init__(self, warp: Warp, function: Function, frames: np.ndarray) -> None:
        self.warp, self.function, self.frames = warp, function, frames
        self.registers = {name: (frames + place).astype(np.uint64) for name, place in function.places.items()}

    def get(self, operand: str, kind: np.dtype) -> np.ndarray:
        if operand[0] == "{":
            parts = [self.get(x, np.dtype(f"u{kind.itemsize // 2}")) for x in re.findall(r"[^{},\s]+", operand)]
            return np.column_stack(parts).view(kind)[:, 0]
        if (bits := self.registers.get(operand)) is None and (bits := self.warp._symbols.get(operand)) is None:
            bits = self.registers[operand] = np.full(WARP, 0 if operand[0] == "%" else _literal(operand), np.uint64)
        return bits != 0 if kind.kind == "b" else bits.astype(f"u{kind.itemsize}", copy=False).view(kind)

    def set(self, operand: str, value: np.ndarray, active: np.ndarray) -> None:
        if operand[0] == "{":
            halves = np.ascontiguousarray(value).view(f"u{value.itemsize // 2}").reshape(WARP, 2)
            for name, half in zip(re.findall(r"[^{},\s]+", operand), halves.T, strict=True):
                self.set(name, half, active)
            return
        bits = (value.view(f"u{value.itemsize}") if value.dtype.kind == "f" else value).astype(np.uint64)
        self.registers[operand] = np.where(active, bits, self.registers.get(operand, bits))

    def run(self, active: np.ndarray) -> None:
        code, end = self.function.code, len(self.function.code)
        paths = [(0, end, active)]
        while paths:
            at, meeting, active = paths.pop()
            while at not in (meeting, end):
                step, taken = code[at], active
                self.warp.counts["all"] += 1
                if step.guard:
                    taken = active & (self.get(step.guard.lstrip("!"), _TYPES["pred"]) != (step.guard[0] == "!"))
                if step.parts[0] not in ("bra", "ret"):
                    if taken is active or taken.any():
                        self.execute(step, taken)
                elif taken.any():
                    target = self.function.labels[step.operands[0]] if step.operands else end
                    if (others := active & ~taken).any():
                        later = self.function.meetings[at]
                        paths += [(later, meeting, active), (at + 1, later, others)]
                        meeting, active = later, taken
                    at = target - 1
                at += 1

    def address(self, operand: str) -> np.ndarray:
        base, _, offset = operand[1:-1].partition("+")
        return self.get(base, _TYPES["s64"]) % 2**32 + int(offset or 0)

    def access(self, step: Instruction, kind: np.dtype, active: np.ndarray) -> None:
        is_load = step.parts[0] == "ld"
        values, place = step.operands if is_load else step.operands[::-1]
        address = self.address(place)
        cells, index = self.warp.memory.view(kind), np.where(active, address, 0) // kind.itemsize
        for k, name in enumerate(re.findall(r"[^{},\s]+", values)):
            if is_load:
                self.set(name, cells[index + k], active)
            else:
                cells[index[active] + k] = self.get(name, kind)[active]
        if "param" not in step.parts:
            first = address[active.argmax()]
            space = "local" if first < _LOCAL_END else "shared" if first < _LOCAL_END + _SHARED else "global"
            self.warp.counts[space] += 1
            self.warp.counts["generic"] += space not in step.parts

    def call(self, operands: list[str], active: np.ndarray) -> None:
        results = re.findall(r"\w+", operands.pop(0)) if operands[0][0] == "(" else []
        callee, frames = self.warp._functions[operands[0]], self.frames + self.function.frame_bytes
        places = [*callee.places.values(), callee.frame_bytes]

        def spans(own: list[str], its: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
            sizes = [places[places.index(callee.places[name]) + 1] - callee.places[name] for name in its]
            return [
                ((self.frames + self.function.places[a])[:, None] + span, (frames + callee.places[b])[:, None] + span)
                for a, b, span in zip(own, its, map(np.arange, sizes), strict=True)
            ]

        for own, its in spans(re.findall(r"\w+", "".join(operands[1:])), callee.parameters):
            self.warp.memory[its] = self.warp.memory[own]
        _Call(self.warp, callee, frames).run(active)
        for own, its in spans(results, callee.results):
            self.warp.memory[own] = self.warp.memory[its]

    def execute(self, step: Instruction, active: np.ndarray) -> None:
        name, kind = step.parts[0], _TYPES.get(step.parts[-1])
        if name in _DOUBLE and "f64" in step.parts:
            self.warp.counts["double"] += 1
        if name in ("ld", "st"):
            self.access(step, kind, active)
        elif name == "call":
            self.call([*step.operands], active)
        elif name != "bar":
            self.set(step.operands[0].partition("|")[0], self.value(step, kind, active), active)

    def value(self, step: Instruction, kind: np.dtype, active: np.ndarray) -> np.ndarray:
        name, modes = step.parts[0], step.parts[1:-1]
        if name == "atom":
            cells, index = self.warp.memory.view(kind), self.address(step.operands[1]) // kind.itemsize
            amounts, before = self.get(step.operands[2], kind), np.zeros(WARP, kind)
            for lane in np.flatnonzero(active):
                before[lane] = cells[index[lane]]
                cells[index[lane]] += amounts[lane]
            return before
        a, *rest = values = [self.get(x, kind) for x in step.operands[1:]]
        match name:
            case "selp":
                return np.where(self.get(step.operands[3], _TYPES["pred"]), a, rest[0])
            case "setp":
                unordered = modes[0] == "nan" or (len(modes[0]) == 3 and modes[0][2] == "u")
                test = _TESTS[modes[0] if modes[0] in _TESTS else modes[0][:2]]
                return test(a, rest[0]) | (unordered & ((a != a) | (rest[0] != rest[0])))
            case "cvt":
                return _ROUNDINGS.get(modes[0], np.asarray)(a).astype(_TYPES[modes[-1]])
            case "vote":
                return np.full(WARP, a[active].any())
            case "shfl":
                source = rest[0] + (_LANES if "down" in modes else 0)
                return a[np.where(source < WARP, source, _LANES)]
            case "mul" | "mad" if "wide" in modes or "hi" in modes:
                wide = np.dtype(f"{kind.kind}{2 * kind.itemsize}")
                product = a.astype(wide) * rest[0] + (self.get(step.operands[3], wide) if name == "mad" else 0)
                return product >> 8 * kind.itemsize if "hi" in modes else product
            case "bfi":
                mask = ((1 << rest[2]) - 1) << rest[1]
                return rest[0] & ~mask | (a << rest[1]) & mask
            case "prmt":
                pool = a.astype(np.uint64) | rest[0].astype(np.uint64) << 32
                return sum((pool >> 8 * (rest[1] >> 4 * k & 7) & 255) << 8 * k for k in range(4))
        return _ARITHMETIC[name](*values)
