"""The type, and what numba makes of each operation on it."""

import math
import operator
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import lower_constant

from soft_sensors.compiled import Array

LANES = 8
Lanes: TypeAlias = float
LaneArray: TypeAlias = Array  # whose elements are Lanes

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


class _LanesType(types.Type):  # type: ignore[misc]
    """A float becomes Lanes wherever the two meet, as in a sum that starts at 0.0."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return context.can_convert(other, types.float64) if other in types.number_domain else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


class _MaskType(types.Type):  # type: ignore[misc]
    """A truth value for each lane."""


_LANES, _MASK = _LanesType("Lanes"), _MaskType("LaneMask")
_Model = extending.models.PrimitiveModel
extending.register_model(_LanesType)(lambda manager, kind: _Model(manager, kind, _VECTOR))
extending.register_model(_MaskType)(
    lambda manager, kind: _Model(manager, kind, ir.VectorType(ir.IntType(1), LANES))
)


class _Zero(float):
    """Starts a sum that is compared or looked up later: numba must know its type from the start."""


ZERO: Lanes = _Zero()
extending.typeof_impl.register(_Zero)(lambda *_: _LANES)
lower_constant(_LanesType)(lambda *_: _VECTOR(None))


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(order))


def _broadcast(context: Any, builder: Any, given: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, given, types.float64)
    one = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _shuffled(builder, one, one, [0] * LANES)


def _define(function: Any, result: Any, operands: list[Any], emit: Callable[..., Any]) -> None:
    """Teach numba `function`. `emit` gives the result from LLVM's builder and the operands."""

    def typer(*given: Any) -> Any:
        fits = len(given) == len(operands) and all(
            one == wanted or (wanted == _LANES and isinstance(one, types.Number))
            for one, wanted in zip(given, operands, strict=True)
        )
        return result if fits and (_LANES in given or _MASK in given) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        triples = zip(values, signature.args, operands, strict=True)
        return emit(builder, *(context.cast(builder, *triple) for triple in triples))

    by_count = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    extending.type_callable(function)(lambda _: by_count[len(operands) - 1])
    for given in product(*((o, types.Number) if o == _LANES else (o,) for o in operands)):
        if any(kind is not types.Number for kind in given):
            extending.lower_builtin(function, *given)(lower)


def _llvm(name: str, result: Any = _VECTOR, element: str = "f64") -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        called = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.{name}.v{LANES}{element}"
        )
        return builder.call(called, values, fastmath=("reassoc",) * (name == "vector.reduce.fadd"))

    return emit


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choose(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


def where(condition: bool, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """By lane."""
    return chosen if condition else otherwise


def anywhere(condition: bool) -> bool:
    """Whether it holds in any lane."""
    return condition


def total(value: Lanes) -> float:
    """The sum over the lanes."""
    return value


def largest(value: Lanes) -> float:
    """The largest of the lanes."""
    return value


def preceding(before: Lanes, value: Lanes) -> Lanes:
    """Where lanes are neighbours in a row: the one before each, reaching into the last block."""
    return before


def following(value: Lanes, after: Lanes) -> Lanes:
    """The one after each, reaching into the next block."""
    return after


@extending.overload(where)
def _where_for_one(condition, chosen, otherwise):  # type: ignore[no-untyped-def]
    plain = lambda condition, chosen, otherwise: chosen if condition else otherwise  # noqa: E731
    return plain if condition == types.boolean else None


def _register() -> None:
    one, two, builder = [_LANES], [_LANES, _LANES], ir.IRBuilder
    arithmetic = {"add": builder.fadd, "sub": builder.fsub, "mul": builder.fmul}
    for name, emit in (arithmetic | {"truediv": builder.fdiv, "pow": _llvm("pow")}).items():
        _define(getattr(operator, name), _LANES, two, emit)
        _define(getattr(operator, f"i{name}"), _LANES, two, emit)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "ne": "!="}.items():
        _define(getattr(operator, name), _MASK, two, _compare(sign))
    for function in (operator.and_, operator.iand):
        _define(function, _MASK, [_MASK, _MASK], builder.and_)
    extending.lower_cast(types.Number, _LanesType)(_broadcast)
    _define(operator.neg, _LANES, one, builder.fneg)
    _define(abs, _LANES, one, _llvm("fabs"))
    _define(math.sqrt, _LANES, one, _llvm("sqrt"))
    _define(math.ceil, _LANES, one, _llvm("ceil"))
    _define(math.floor, _LANES, one, _llvm("floor"))
    _define(min, _LANES, two, _choose("<"))
    _define(max, _LANES, two, _choose(">"))
    _define(where, _LANES, [_MASK, *two], builder.select)
    for function, by in ((following, 1), (preceding, LANES - 1)):
        _define(function, _LANES, two, partial(_shuffled, order=[*range(by, by + LANES)]))
    _define(anywhere, types.boolean, [_MASK], _llvm("vector.reduce.or", ir.IntType(1), "i1"))
    _define(largest, types.float64, one, _llvm("vector.reduce.fmax", _VECTOR.element))
    summed = _llvm("vector.reduce.fadd", _VECTOR.element)
    _define(total, types.float64, one, lambda b, value: summed(b, _VECTOR.element(-0.0), value))


_register()


@_intrinsic
def lane(_: Any, value: Any, which: Any) -> Any:
    """One lane's float."""
    return types.float64(_LANES, types.intp), lambda _c, b, _s, given: b.extract_element(*given)


@_intrinsic
def with_lane(_: Any, value: Any, number: Any, which: Any) -> Any:
    """`value` with one lane replaced."""
    signature = _LANES(_LANES, types.float64, types.intp)
    return signature, lambda _c, builder, _s, given: builder.insert_element(*given)


@_intrinsic
def as_lanes(_: Any, array: Any) -> Any:
    """A view of contiguous floats, whose last axis must hold LANES, without that axis."""
    viewed = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats = context.make_array(array)(context, builder, values[0])
        view = context.make_array(viewed)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(floats.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, floats.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, floats.strides)[:-1],
            itemsize=context.get_constant(types.intp, 8 * LANES),
            meminfo=floats.meminfo,
        )
        context.nrt.incref(builder, array, values[0])
        return view._getvalue()

    return (viewed(array), lower) if (array.dtype, array.layout) == (types.float64, "C") else None


@_intrinsic
def transpose(_: Any, square: Any, first: Any) -> Any:
    """In the LANES elements of `square` from `first` on, swap elements with lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(square)(context, builder, values[0]).data
        at = [builder.gep(data, [builder.add(values[1], values[1].type(k))]) for k in range(LANES)]
        rows = [builder.load(pointer, align=8) for pointer in at]
        for bit in (1, 2, 4):
            low = [k + (LANES - bit) * bool(k & bit) for k in range(LANES)]
            rows = [
                _shuffled(builder, rows[k & ~bit], rows[k | bit], [o + (k & bit) for o in low])
                for k in range(LANES)
            ]
        for row, pointer in zip(rows, at, strict=True):
            builder.store(row, pointer, align=8)

    return types.none(square, types.intp), lower
