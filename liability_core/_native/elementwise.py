"""Loops for long formulas, in which each operation has to wait for the one before.

LLVM vectorises such a loop, but works on one vector at a time. Asked to take several in turn, it
keeps the processor busy. No operation changes, and so no bit of a result does.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from liability_core._native.compile import inlined

_VECTORS_IN_TURN = 4


def elementwise(formula: Callable[..., Any]) -> Callable[..., None]:
    """Turn a formula on numbers into a loop over arrays, for use inside a kernel.

    The call `f(results, a, b)` sets each `results[k]` to `formula(a[k], b[k])`. Arrays must be
    contiguous. An argument that is a number is the same for all k.
    """
    compiled = inlined(formula)

    def loop(typing: Any, results: Any, *given: Any) -> Any:
        kinds = [kind.dtype if isinstance(kind, types.Array) else kind for kind in given]
        function = typing.resolve_value_type(compiled)
        call = typing.resolve_function_type(function, kinds, {})

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
            def at(kind: Any, value: Any, k: Any) -> Any:
                return builder.gep(context.make_array(kind)(context, builder, value).data, [k])

            size = context.make_array(results)(context, builder, values[0]).nitems
            with cgutils.for_range(builder, size) as steps:
                arguments = [
                    builder.load(at(kind, value, steps.index))
                    if isinstance(kind, types.Array)
                    else value
                    for kind, value in zip(
                        given, cgutils.unpack_tuple(builder, values[1]), strict=True
                    )
                ]
                result = context.get_function(function, call)(builder, arguments)
                builder.store(result, at(results, values[0], steps.index))
                last_block = builder.block
            last_block.terminator.set_metadata("llvm.loop", _advice(builder.module))

        is_strided = any(getattr(kind, "layout", "C") != "C" for kind in (results, *given))
        if is_strided or call.return_type != results.dtype:
            return None
        return types.void(results, types.StarArgTuple.from_types(given)), emit

    return cast(Callable[..., None], intrinsic(loop))


def _advice(module: Any) -> Any:
    """Return the metadata that asks LLVM to work on several vectors in turn.

    LLVM reads it on a loop's backward branch, and requires that the node lists itself first.
    """
    count = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(_VECTORS_IN_TURN)])
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, count)
    return node
