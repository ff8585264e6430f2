"""Eight float64 values that the processor handles at once.

numba's own vectoriser gives up on short loops and indirect indexing. This type makes the vectors
explicit, and LLVM maps them to whatever the processor has. In the power flow a lane is an
environment, and elsewhere a home. Environments never mix, so a result does not depend on its place
in a batch. The operators `+ - * /` and all functions here accept scalars too.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

LANES = 8
Lanes = Any  # exists only inside compiled code

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


register_model(_LanesType)(_LanesModel)
LANES_TYPE = _LanesType()


def lane_table(rows: int) -> NDArray[np.float64]:
    """Zeros as (rows, LANES), each row on a cache line of its own."""
    raw = np.zeros((rows + 1) * LANES)
    skip = -raw.ctypes.data % (8 * LANES) // 8
    return raw[skip : skip + rows * LANES].reshape(rows, LANES)


def splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(
        ir.VectorType(scalar.type, LANES)(ir.Undefined), scalar, INDEX(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, LANES)(None))


def as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == LANES_TYPE:
        return value
    return splat(builder, context.cast(builder, value, numba_type, types.float64))


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), args)


def _emitter(build: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(as_vector(context, builder, *pair) for pair in pairs))

    return emit


def _lanewise(arity: int, build: Callable[..., Any], result: Any = LANES_TYPE) -> Any:
    """An intrinsic whose code is `build(builder, *vectors)`."""
    emit = _emitter(build)
    typers = {
        0: lambda _: (result(), emit),
        1: lambda _, a: (result(a), emit),
        2: lambda _, a, b: (result(a, b), emit),
        3: lambda _, a, b, c: (result(a, b, c), emit),
        4: lambda _, a, b, c, d: (result(a, b, c, d), emit),
    }
    return intrinsic(typers[arity])


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *vectors: call_llvm(builder, f"{name}.v{LANES}f64", VECTOR, *vectors)


def _if_above(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return _if_above(builder, a, b, a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return _if_above(builder, b, a, a, b)


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _total(builder: Any, a: Any) -> Any:
    for distance in (4, 2, 1):
        partner = ir.VectorType(INDEX, LANES)([lane ^ distance for lane in range(LANES)])
        a = builder.fadd(a, builder.shuffle_vector(a, a, partner))
    return builder.extract_element(a, INDEX(0))


spread = _lanewise(1, lambda _, a: a)  # a scalar in every lane
lane_numbers = _lanewise(0, lambda _: VECTOR([float(lane) for lane in range(LANES)]))
root = _lanewise(1, _llvm("sqrt"))
times_plus = _lanewise(3, _llvm("fmuladd"))  # a * b + c
if_above = _lanewise(4, _if_above)  # if_above(a, b, yes, no) is yes where a > b, else no
larger = _lanewise(2, _larger)
smaller = _lanewise(2, _smaller)
clip = _lanewise(3, lambda builder, a, low, high: _smaller(builder, _larger(builder, a, low), high))
any_above = _lanewise(2, _any_above, types.boolean)
total = _lanewise(1, _total, types.float64)


def _define(python_operator: Any, instruction: str) -> None:
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, args: Any, keywords: Any) -> Any:
            return LANES_TYPE(*args) if LANES_TYPE in args else None

    infer_global(python_operator)(Typing)
    emit = _emitter(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(python_operator, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
