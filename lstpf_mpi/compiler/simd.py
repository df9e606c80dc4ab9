"""Explicit vectors for numba: Python operators that emit LLVM instructions.

Code written with these classes runs once, inside a numba intrinsic, and leaves
machine code behind. Python's own ``if`` and ``for`` therefore specialise and
unroll; `Emitter.when` and `Emitter.loop` act at run time. LLVM splits the
vectors to fit whatever registers the CPU has.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .jit import cpu

F32, F64 = ir.FloatType(), ir.DoubleType()
I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _shaped_like(kind: Any, element: Any) -> Any:
    return ir.VectorType(element, kind.count) if isinstance(kind, ir.VectorType) else element


def _bits(element: Any) -> int:
    return element.width if isinstance(element, ir.IntType) else 32 if element == F32 else 64


def _arithmetic(for_floats: str, for_integers: str, *, swap: bool = False) -> Any:
    def method(self: Value, other: Value | float) -> Value:
        emit = getattr(self.builder, for_floats if self.is_float else for_integers)
        return self.map(emit, other, self) if swap else self.map(emit, self, other)

    return method


def _comparison(operator: str) -> Any:
    def method(self: Value, other: Value | float) -> Value:
        emit = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self.map(lambda a, b: emit(operator, a, b), self, other)

    return method


class Value:
    """A scalar or vector, or a bundle of independent ones that move in step.

    Bundles interleave chains of dependent instructions, which hides latency.
    """

    def __init__(self, builder: Any, parts: Sequence[Any]) -> None:
        self.builder = builder
        self.parts = list(parts)
        self.type = self.parts[0].type
        self.is_float = not isinstance(_element(self.type), ir.IntType)

    def map(self, emit: Callable[..., Any], *operands: Value | float) -> Value:
        """Emit one instruction per part, broadcasting numbers and scalars."""
        values = [operand for operand in operands if isinstance(operand, Value)]
        vectors = [value.type for value in values if isinstance(value.type, ir.VectorType)]
        kind = vectors[0] if vectors else self.type
        count = max(len(value.parts) for value in values)
        columns = [self._broadcast(operand, kind) for operand in operands]
        rows = zip(*(column * (count // len(column)) for column in columns), strict=True)
        return Value(self.builder, [emit(*row) for row in rows])

    def _broadcast(self, operand: Value | float, kind: Any) -> list[Any]:
        if not isinstance(operand, Value):
            element = _element(self.type)
            number = ir.Constant(element, float(operand) if self.is_float else operand)
            operand = Value(self.builder, [number])
        if isinstance(kind, ir.VectorType) and not isinstance(operand.type, ir.VectorType):
            operand = operand.splat(kind.count)
        return operand.parts

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__ = _arithmetic("fsub", "sub")
    __rsub__ = _arithmetic("fsub", "sub", swap=True)
    __truediv__ = _arithmetic("fdiv", "sdiv")
    __rtruediv__ = _arithmetic("fdiv", "sdiv", swap=True)
    __and__ = _arithmetic("", "and_")
    __or__ = _arithmetic("", "or_")
    __lshift__ = _arithmetic("", "shl")
    __rshift__ = _arithmetic("", "ashr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")

    def is_within(self, limit: Value) -> Value:
        """Tell in one instruction whether floats lie from +0 up to, but not at, a limit."""
        integer = ir.IntType(_bits(_element(self.type)))
        bits = (value.reinterpret(integer) for value in (self, limit))
        return self.map(lambda a, b: self.builder.icmp_unsigned("<", a, b), *bits)

    def __neg__(self) -> Value:
        return self.map(self.builder.fneg, self)

    def __invert__(self) -> Value:
        return self.map(self.builder.not_, self)

    def __bool__(self) -> bool:
        raise TypeError("a run-time value needs Emitter.when, not 'if'")

    def part(self, number: int) -> Value:
        """Return one member of a bundle. A single value stands for them all."""
        return Value(self.builder, [self.parts[number % len(self.parts)]])

    def filled_with(self, number: float) -> Value:
        return self.map(lambda _, filling: filling, self, number)

    def intrinsic(self, name: str, *others: Value | float) -> Value:
        """Call an LLVM intrinsic whose operands and result share one type."""

        def emit(*arguments: Any) -> Any:
            kind = arguments[0].type
            lanes = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
            full_name = f"llvm.{name}.{lanes}f{_bits(_element(kind))}"
            return call(self.builder, full_name, kind, arguments)

        return self.map(emit, self, *others)

    def fma(self, factor: Value | float, addend: Value | float) -> Value:
        """Return self * factor + addend, fused where the CPU can."""
        return self.intrinsic("fmuladd", factor, addend)

    def sqrt(self) -> Value:
        return self.intrinsic("sqrt")

    def where(self, mask: Value, otherwise: Value | float) -> Value:
        return self.map(self.builder.select, mask, self, otherwise)

    def at_least(self, floor: Value | float) -> Value:
        return self.where(self > floor, floor)

    def at_most(self, ceiling: Value | float) -> Value:
        return self.where(self < ceiling, ceiling)

    def to(self, element: Any) -> Value:
        """Convert the numbers to another type."""
        if element == _element(self.type):
            return self
        wider = _bits(element) > _bits(_element(self.type))
        if isinstance(element, ir.IntType):
            name = "fptosi" if self.is_float else "sext" if wider else "trunc"
        else:
            name = "sitofp" if not self.is_float else "fpext" if wider else "fptrunc"
        target = _shaped_like(self.type, element)
        return self.map(lambda part: getattr(self.builder, name)(part, target), self)

    def reinterpret(self, element: Any) -> Value:
        """Read the same bits as another type."""
        target = _shaped_like(self.type, element)
        return self.map(lambda part: self.builder.bitcast(part, target), self)

    def shuffle(self, other: Value, lanes: Sequence[int]) -> Value:
        """Pick lanes from the concatenation of two vectors."""
        picks = ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes))
        return self.map(lambda a, b: self.builder.shuffle_vector(a, b, picks), self, other)

    def splat(self, lanes: int) -> Value:
        empty = ir.Constant(ir.VectorType(self.type, 1), None)
        single = self.map(lambda part: self.builder.insert_element(empty, part, I32(0)), self)
        return single.shuffle(single, [0] * lanes)

    def split(self, lanes: int) -> list[Value]:
        """Cut a vector into shorter ones."""
        return [self.shuffle(self, range(n, n + lanes)) for n in range(0, self.type.count, lanes)]

    def lane(self, number: int) -> Value:
        return self.map(lambda part: self.builder.extract_element(part, I32(number)), self)

    def reduce(self, combine: Callable[[Value, Value], Value]) -> Value:
        """Combine the lanes into one number."""
        value, half = self, self.type.count // 2
        while half:
            value = combine(*value.split(half))
            half //= 2
        return value.lane(0)

    def total(self) -> Value:
        return self.reduce(lambda a, b: a + b)

    def bits(self) -> Value:
        """Return a mask as an integer, with a bit for each lane."""
        word, builder = ir.IntType(self.type.count), self.builder
        return self.map(lambda mask: builder.zext(builder.bitcast(mask, word), I64), self)

    def set_bits(self) -> Value:
        """Return how many bits of an integer are 1."""
        return self.map(self.builder.ctpop, self)

    def count(self) -> Value:
        """Return how many lanes a mask picks."""
        return self.bits().set_bits()


def call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """Emit a call of a function that LLVM knows by name."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def bundle(values: Sequence[Value]) -> Value:
    return Value(values[0].builder, [part for value in values for part in value.parts])


def joined(vectors: Sequence[Value]) -> Value:
    """Lay a power of two of vectors end to end."""
    if len(vectors) == 1:
        return vectors[0]
    first, second = joined(vectors[: len(vectors) // 2]), joined(vectors[len(vectors) // 2 :])
    return first.shuffle(second, range(2 * first.type.count))


def polynomial(x: Value, coefficients: Sequence[Value | float]) -> Value:
    """Evaluate a polynomial, given from the constant term up, by Horner's rule."""
    result = x.fma(coefficients[-1], coefficients[-2])
    for coefficient in reversed(coefficients[:-2]):
        result = result.fma(x, coefficient)
    return result


def transposed(rows: Sequence[Value]) -> list[Value]:
    """Transpose a power of two of vectors; in longer ones, each run of as many lanes."""
    rows, lanes = list(rows), rows[0].type.count
    for step in (1 << n for n in range(len(rows).bit_length() - 1)):
        low = [lane + lanes - step if lane & step else lane for lane in range(lanes)]
        high = [lane + step for lane in low]
        for row in (row for row in range(len(rows)) if not row & step):
            a, b = rows[row], rows[row + step]
            rows[row], rows[row + step] = a.shuffle(b, low), a.shuffle(b, high)
    return rows


def interleaved(columns: Sequence[Value]) -> list[Value]:
    """Return a vector for each lane of a power of two of columns, with its number from each."""
    runs = (row.split(len(columns)) for row in transposed(columns))
    return [vector for of_run in zip(*runs, strict=True) for vector in of_run]


def reduce_each(rows: Sequence[Value], combine: Callable[[Value, Value], Value]) -> Value:
    """Return the vector whose lane n combines the lanes of row n."""
    lanes = step = len(rows)
    while step := step // 2:
        low = [lane + lanes - step if lane & step else lane for lane in range(lanes)]
        high = [lane + step for lane in low]
        pairs = zip(rows[:step], rows[step:], strict=True)
        rows = [combine(a.shuffle(b, low), a.shuffle(b, high)) for a, b in pairs]
    return rows[0]


def _packed_by_table(value: Value, bits: Value) -> Value:
    """Move the picked lanes of 256 bits to the front, by a shuffle from a table. Needs AVX2."""
    builder, lanes, words = value.builder, value.type.count, ir.VectorType(I32, 8)
    if (name := f"packing_{lanes}") not in builder.module.globals:
        orders = bytearray()
        for choice in range(1 << lanes):
            orders += bytes(sorted(range(8), key=lambda word: ~choice >> word * lanes // 8 & 1))
        cgutils.global_constant(builder, name, cgutils.make_bytearray(orders))
    table = Memory(builder, builder.bitcast(builder.module.globals[name], I8.as_pointer()), I8)
    operands = builder.bitcast(value.parts[0], words), table.vector(bits * 8, 8).to(I32).parts[0]
    shuffled = call(builder, "llvm.x86.avx2.permd", words, operands)
    return Value(builder, [builder.bitcast(shuffled, value.type)])


class Memory:
    """Numbers of one type from an address on, read singly or as vectors."""

    def __init__(self, builder: Any, pointer: Any, element: Any) -> None:
        self.builder, self.pointer, self.element = builder, pointer, element

    def __add__(self, offset: Value | int) -> Memory:
        index = offset.parts[0] if isinstance(offset, Value) else I64(offset)
        return Memory(self.builder, self.builder.gep(self.pointer, [index]), self.element)

    def __getitem__(self, offset: Value | int) -> Value:
        return Value(self.builder, [self.builder.load((self + offset).pointer)])

    def __setitem__(self, offset: Value | int, value: Value) -> None:
        """Store a scalar, a vector, or the parts of a bundle one after another."""
        lanes = value.type.count if isinstance(value.type, ir.VectorType) else 1
        for number, part in enumerate(value.parts):
            target = (self + offset + number * lanes).pointer
            target = self.builder.bitcast(target, part.type.as_pointer())
            self.builder.store(part, target, align=_bits(self.element) // 8)

    def vector(self, offset: Value | int, lanes: int, parts: int = 1) -> Value:
        kind = ir.VectorType(self.element, lanes).as_pointer()
        pointers = [(self + offset + part * lanes).pointer for part in range(parts)]
        align = _bits(self.element) // 8
        loads = [self.builder.load(self.builder.bitcast(p, kind), align=align) for p in pointers]
        return Value(self.builder, loads)

    def prefetch(self, count: int) -> None:
        """Ask for some numbers from here on to be brought into the cache."""
        for offset in range(0, count, 512 // _bits(self.element)):
            pointer = self.builder.bitcast((self + offset).pointer, I8.as_pointer())
            call(self.builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, I32(0), I32(3), I32(1)])

    def gather(self, offsets: Value) -> Value:
        """Load each lane from its own offset, singly: many CPUs gather several times slower."""
        builder, lanes = self.builder, offsets.type.count
        vector = ir.Constant(ir.VectorType(self.element, lanes), None)
        for lane in range(lanes):
            vector = builder.insert_element(vector, self[offsets.lane(lane)].parts[0], I32(lane))
        return Value(builder, [vector])

    def pack(self, value: Value, mask: Value) -> None:
        """Store the lanes that a mask picks in a row. The rest of the vector's room is spoilt."""
        builder, lanes, bits = self.builder, value.type.count, _bits(self.element)
        place = Value(builder, [I64(0)])
        if "avx512vl" in cpu()[1]:
            name = f"llvm.x86.avx512.mask.compress.v{lanes}{'f' if value.is_float else 'i'}{bits}"
            self[0] = value.map(
                lambda x, m: call(builder, name, value.type, [x, x, m]), value, mask
            )
        elif "avx2" in cpu()[1]:
            for part, picks in zip(*(x.split(256 // bits) for x in (value, mask)), strict=True):
                self[place] = _packed_by_table(part, picks.bits())
                place = place + picks.count()
        else:
            for lane in range(lanes):
                self[place] = value.lane(lane)
                place = place + (mask.bits() >> lane & 1)

    def append(self, count: Variable, value: Value, mask: Value) -> None:
        """`pack` some lanes after the first ``count`` numbers, and count them in."""
        append_rows([self], count, [value], mask)

    def scalars(self, offset: Value | int, parts: int) -> Value:
        return bundle([(self + offset)[part] for part in range(parts)])


def append_rows(
    lists: Sequence[Memory], count: Variable, columns: Sequence[Value], mask: Value
) -> None:
    """`Memory.append` the same lanes of each column to a list of its own."""
    for target, column in zip(lists, columns, strict=True):
        (target + count.get()).pack(column, mask)
    count.set(count.get() + mask.count())


class Variable:
    """A value that changes at run time; LLVM keeps it in registers."""

    def __init__(self, initial: Value) -> None:
        self.builder = initial.builder
        self.places = [cgutils.alloca_once(self.builder, initial.type) for _ in initial.parts]
        self.set(initial)

    def get(self) -> Value:
        return Value(self.builder, [self.builder.load(place) for place in self.places])

    def set(self, value: Value) -> None:
        for place, part in zip(self.places, value.parts, strict=True):
            self.builder.store(part, place)


class Emitter:
    """Constants, memory and control flow."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def constant(self, element: Any, number: Any) -> Value:
        return Value(self.builder, [ir.Constant(element, number)])

    def variable(self, element: Any, start: Any) -> Variable:
        return Variable(self.constant(element, start))

    def lane_numbers(self, lanes: int) -> Value:
        return self.constant(ir.VectorType(I64, lanes), list(range(lanes)))

    def memory(self, address: Value, element: Any) -> Memory:
        pointer = self.builder.inttoptr(address.parts[0], element.as_pointer())
        return Memory(self.builder, pointer, element)

    def view(self, memory: Memory, element: Any) -> Memory:
        pointer = self.builder.bitcast(memory.pointer, element.as_pointer())
        return Memory(self.builder, pointer, element)

    def call(self, function: Value, record: Memory) -> None:
        """Call another emitted function, by its address."""
        kind = ir.FunctionType(ir.VoidType(), [I64]).as_pointer()
        callee = self.builder.inttoptr(function.parts[0], kind)
        self.builder.call(callee, [self.builder.ptrtoint(record.pointer, I64)])

    def when(self, condition: Value) -> Any:
        return self.builder.if_then(condition.parts[0])

    def either(self, condition: Value) -> Any:
        """Return a context that yields the contexts of both branches."""
        return self.builder.if_else(condition.parts[0])

    @contextlib.contextmanager
    def loop(self, start: Value | int, stop: Value | int, step: int = 1) -> Iterator[Value]:
        """Count upwards. Never unrolled, so that the kernel fits the CPU's decoded-code cache."""
        first, last = (x.parts[0] if isinstance(x, Value) else I64(x) for x in (start, stop))
        with cgutils.for_range_slice(self.builder, first, last, I64(step), I64) as (index, _):
            yield Value(self.builder, [index])
            latch = self.builder.block
        module = self.builder.module
        identity = module.add_metadata([f"loop {len(module.metadata)}"])
        identity.operands = (identity, module.add_metadata(["llvm.loop.unroll.disable"]))
        identity.__class__ = _SelfReference
        latch.terminator.set_metadata("llvm.loop", identity)

    @contextlib.contextmanager
    def repeat_while(self, condition: Callable[[], Value]) -> Iterator[None]:
        test, body, after = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(condition().parts[0], body, after)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(test)
        self.builder.position_at_end(after)

    @contextlib.contextmanager
    def each_bit(self, bits: Value) -> Iterator[Value]:
        """Loop over the places of an integer's set bits."""
        left = Variable(bits)
        with self.repeat_while(lambda: ~left.get().equals(0)):
            yield bits.map(lambda word: self.builder.cttz(word, ir.IntType(1)(1)), left.get())
            left.set(left.get() & (left.get() - 1))


class _SelfReference(ir.MDValue):
    """Loop metadata names itself, which llvmlite's hash of the operands cannot follow."""

    __hash__ = object.__hash__
