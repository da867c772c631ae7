"""Vectors of `WIDTH` numbers that kernels keep in registers.

Numba vectorises a short inner loop poorly: it unrolls a constant one, and guards any other with
overlap checks that cost more than the work. These few operations make the vectors explicit, and
LLVM maps them to whatever the processor has. They exist only inside kernels.
`make bench ONLY=lanes` measures each user of this module against plain loops.

Vectors add and multiply with `+` and `*`, and compare with `<=`. Indices are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from liability_core.arrays import Array

# Eight doubles fill one cache line of 64 bytes.
WIDTH = 8

_INDEX = ir.IntType(32)
_PREFETCH = "llvm.prefetch.p0"


def allocate(rows: int, dtype: Any = np.float64) -> Array:
    """Return `rows` vectors of zeros, placed so that none lies across two cache lines."""
    room = np.zeros((rows + 1) * WIDTH, dtype)
    bytes_to_boundary = -room.ctypes.data % (WIDTH * room.itemsize)
    skipped = bytes_to_boundary // room.itemsize
    return room[skipped : skipped + rows * WIDTH].reshape(rows, WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    """Numba's type for `WIDTH` numbers of one kind."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to hold a `_Vector` as one LLVM vector."""

    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


register_model(_Vector)(_VectorModel)


def _operation(typer: Callable[..., Any]) -> Any:
    """Make an operation that kernels can call.

    `typer` takes the types of the arguments. It returns the signature and a function that emits the
    instructions, or `None` if the operation does not take those types.
    """
    return intrinsic(typer)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return the address and the type of the vector that the arguments (array, row) name."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    vector = context.get_value_type(_Vector(signature.args[0].dtype))
    first_vector = builder.bitcast(array.data, vector.as_pointer())
    return builder.gep(first_vector, [row], source_etype=vector), vector


@_operation
def load(_: Any, array: Any, row: Any) -> Any:
    """Return the `row`th vector of a C-contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, vector = _address(context, builder, signature, values)
        return builder.load(address, typ=vector, align=1)

    return _Vector(array.dtype)(array, row), emit


@_operation
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start to bring the `row`th vector into the cache. A row past the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)[0]
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        hint = builder.module.globals.get(_PREFETCH)
        if hint is None:
            hint = ir.Function(builder.module, kind, _PREFETCH)
        for_reading = _INDEX(0)
        second_level = _INDEX(2)
        of_data = _INDEX(1)
        builder.call(hint, [address, for_reading, second_level, of_data])

    return types.void(array, row), emit


@_operation
def column(_: Any, array: Any, index: Any) -> Any:
    """Return one column of a C-contiguous array that has `WIDTH` rows, as a vector."""
    kind = _Vector(array.dtype)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        rows = context.make_array(array)(context, builder, values[0])
        row_length = builder.extract_value(rows.shape, 1)
        place = context.cast(builder, values[1], index, types.intp)
        vector = context.get_value_type(kind)(ir.Undefined)
        for lane in range(WIDTH):
            number = builder.load(builder.gep(rows.data, [place]))
            vector = builder.insert_element(vector, number, _INDEX(lane))
            place = builder.add(place, row_length)
        return vector

    return kind(array, index), emit


@_operation
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """Make `vector` the `row`th vector of a C-contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values)[0], align=1)

    return (types.void(array, row, vector), emit) if vector == _Vector(array.dtype) else None


@_operation
def repeat(_: Any, value: Any) -> Any:
    """Return a vector with the same number in every lane."""
    kind = _Vector(types.unliteral(value))

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        blank = context.get_value_type(kind)(ir.Undefined)
        first = builder.insert_element(blank, values[0], _INDEX(0))
        return builder.shuffle_vector(first, blank, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))

    return kind(kind.dtype), emit


@_operation
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return a vector with `chosen` in the lanes where `mask` is set, and `otherwise` elsewhere."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(*values)

    return (chosen(mask, chosen, otherwise), emit) if chosen == otherwise else None


@_operation
def total(_: Any, vector: Any) -> Any:
    """Add up the lanes of a vector of floats, in the same order on every processor."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], _INDEX(lane)) for lane in range(WIDTH)]
        while half := len(terms) // 2:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return vector.dtype(vector), emit


def _define(symbol: Any, for_floats: str, for_integers: str, *relation: str) -> None:
    """Give two vectors the operator `symbol`, by the names of its LLVM instructions."""

    @_operation
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            instruction = for_floats if isinstance(left.dtype, types.Float) else for_integers
            return getattr(builder, instruction)(*relation, *values)

        return (_Vector(types.boolean) if relation else left)(left, right), emit

    def select(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        if isinstance(left, _Vector) and left == right:
            return lambda left, right: apply(left, right)
        return None

    overload(symbol)(select)


_define(operator.add, "fadd", "add")
_define(operator.mul, "fmul", "mul")
_define(operator.le, "fcmp_ordered", "icmp_signed", "<=")
