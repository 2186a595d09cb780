"""SIMD values for Numba kernels.

``Lanes`` is an LLVM vector, which LLVM maps to the registers of whatever processor it runs on. Spelling
vectors out, in place of hoping for the loop vectoriser, fixes the order of every sum without ``fastmath``
and lets one compiled kernel serve any number of features.

``+``, ``-``, ``*``, ``|``, ``&``, ``^`` and ``abs`` work lane by lane, and one operand may be a scalar.
``<=`` and ``>`` give an int64 with one bit per lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Lanes(types.Type):  # type: ignore[misc]
    """The Numba type of a vector of ``count`` values."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


register_model(Lanes)(_LanesModel)


def _operation(typer: Callable[..., Any]) -> Any:
    """Make a Numba intrinsic that sees constant arguments, such as a lane count, as literals."""
    return intrinsic(prefer_literal=True)(typer)


def _shuffle(builder: Any, vector: Any, indices: list[int]) -> Any:
    """Emit a vector of the lanes at ``indices``."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(indices)), indices))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """Broadcast a scalar to all lanes; a vector passes unchanged."""
    if isinstance(given, Lanes):
        return value
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(ir.Constant(context.get_value_type(lanes), ir.Undefined), scalar, _I32(0))
    return _shuffle(builder, first, [0] * lanes.count)


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: Lanes) -> Any:
    """Emit a vector pointer into the array ``args[0]``, at the flat index ``args[1]``."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(lanes).as_pointer())


@_operation
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Load ``count`` values of a C-contiguous array, from a flat index on. Bounds are not checked."""
    if not isinstance(count, types.IntegerLiteral) or array.layout != "C":
        return None
    lanes = Lanes(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, lanes), align=1)

    return lanes(array, index, count), generate


@_operation
def item(_: Any, array: Any, index: Any) -> Any:
    """Load one value at a flat index, without the cost of allowing for a negative one."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, Lanes(array.dtype, 1))
        return builder.extract_element(builder.load(address, align=1), _I32(0))

    return array.dtype(array, index), generate


@_operation
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes to a C-contiguous array of their type, from a flat index on. Bounds are not checked."""
    if array.dtype != lanes.dtype or array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, lanes), align=1)

    return types.none(array, index, lanes), generate


@_operation
def zeros(_: Any, dtype: Any, count: Any) -> Any:
    """Return a vector of zeros; ``count`` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = Lanes(dtype.instance_type, count.literal_value)
    return lanes(dtype, count), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


@_operation
def widen(_: Any, lanes: Any, dtype: Any) -> Any:
    """Convert floats or unsigned integers to a type that holds them all."""
    wide = Lanes(dtype.instance_type, lanes.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        from_integers = builder.uitofp if isinstance(wide.dtype, types.Float) else builder.zext
        convert = builder.fpext if isinstance(lanes.dtype, types.Float) else from_integers
        return convert(args[0], context.get_value_type(wide))

    return wide(lanes, dtype), generate


@_operation
def where(_: Any, bits: Any, lanes: Any, otherwise: Any) -> Any:
    """``lanes`` where the lane's bit is set, and ``otherwise`` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low_bits = builder.trunc(args[0], ir.IntType(lanes.count))
        mask = builder.bitcast(low_bits, ir.VectorType(ir.IntType(1), lanes.count))
        return builder.select(mask, args[1], _as_lanes(context, builder, args[2], otherwise, lanes))

    return lanes(types.int64, lanes, otherwise), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """Emit the lanewise maximum, which is ``b`` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    """Emit the lanewise minimum, which is ``b`` where either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _as_bits(builder: Any, flags: Any) -> Any:
    """Pack a vector of flags into an int64, with lane 0 in the lowest bit."""
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), _I64)


def _comparison(symbol: str) -> Callable[..., Any]:
    """Make the emitter of a float comparison that gives a bit per lane, which is 0 for NaN."""

    def compare(builder: Any, a: Any, b: Any) -> Any:
        return _as_bits(builder, builder.fcmp_ordered(symbol, a, b))

    return compare


def _add(builder: Any, a: Any, b: Any) -> Any:
    """Emit an integer or a float addition, as the lanes require."""
    return builder.add(a, b) if isinstance(a.type.element, ir.IntType) else builder.fadd(a, b)


def _bitwise_or(builder: Any, a: Any, b: Any) -> Any:
    """Emit the OR of the bit patterns of 32-bit lanes, which may be floats."""
    integers = ir.VectorType(_I32, a.type.count)
    return builder.bitcast(builder.or_(builder.bitcast(a, integers), builder.bitcast(b, integers)), a.type)


def maximum(a: Any, b: Any) -> Any:
    """The larger value in each lane."""
    raise TypeError("maximum works only inside a kernel")


def minimum(a: Any, b: Any) -> Any:
    """The smaller value in each lane."""
    raise TypeError("minimum works only inside a kernel")


def _define_binary(function: Any, combine: Callable[..., Any], result: Any = None) -> None:
    """Register ``function`` for two vectors, or a vector and a scalar. Its type is ``result``, or else the vector's."""

    def typer(a: Any, b: Any) -> Any:
        lanes, other = (a, b) if isinstance(a, Lanes) else (b, a)
        if isinstance(lanes, Lanes) and (lanes == other or isinstance(other, types.Number)):
            return result or lanes
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = next(given for given in signature.args if isinstance(given, Lanes))
        operands = zip(args, signature.args, strict=True)
        return combine(builder, *(_as_lanes(context, builder, *operand, lanes) for operand in operands))

    type_callable(function)(lambda _: typer)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *operands)(generate)


_define_binary(operator.add, _add)
_define_binary(operator.sub, ir.IRBuilder.fsub)
_define_binary(operator.mul, ir.IRBuilder.fmul)
_define_binary(operator.or_, _bitwise_or)
_define_binary(operator.and_, ir.IRBuilder.and_)
_define_binary(operator.xor, ir.IRBuilder.xor)
_define_binary(operator.le, _comparison("<="), types.int64)
_define_binary(operator.gt, _comparison(">"), types.int64)
_define_binary(maximum, _larger)
_define_binary(minimum, _smaller)


def _call_llvm(builder: Any, name: str, lanes: Lanes, args: Any) -> Any:
    """Emit a call of the LLVM intrinsic ``name`` for these float lanes."""
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(
        builder.module, kind, f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
    )
    return builder.call(function, args)


@_operation
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "fmuladd", a, [args[0], _as_lanes(context, builder, args[1], b, a), args[2]])

    return a(a, b, c), generate


type_callable(abs)(lambda _: lambda a: a if isinstance(a, Lanes) else None)
lower_builtin(abs, Lanes)(lambda _, builder, signature, args: _call_llvm(builder, "fabs", signature.args[0], args))


def _reduction(lanes: Any, combine: Callable[..., Any]) -> Any:
    """Return the signature and code that combine a vector's halves until one value is left."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, half = args[0], lanes.count // 2
        while half:
            low, high = (_shuffle(builder, vector, list(range(at, at + half))) for at in (0, half))
            vector, half = combine(builder, low, high), half // 2
        return builder.extract_element(vector, _I32(0))

    return lanes.dtype(lanes), generate


@_operation
def total(_: Any, lanes: Any) -> Any:
    """Sum float lanes pairwise, in a fixed order."""
    return _reduction(lanes, ir.IRBuilder.fadd)


@_operation
def smallest(_: Any, lanes: Any) -> Any:
    """Reduce float lanes to their minimum."""
    return _reduction(lanes, _smaller)


@_operation
def largest(_: Any, lanes: Any) -> Any:
    """Reduce float lanes to their maximum."""
    return _reduction(lanes, _larger)


@_operation
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest set bit; ``bits`` must not be 0."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


@_operation
def without_lowest(_: Any, bits: Any) -> Any:
    """Clear the lowest set bit."""

    # Numba's own `bits - 1` is undefined when only the sign bit is set.
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.and_(args[0], builder.sub(args[0], _I64(1)))

    return types.int64(types.int64), generate


@_operation
def count_bits(_: Any, bits: Any) -> Any:
    """Count the set bits of an int64."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@_operation
def having_bit(_: Any, lanes: Any, position: Any) -> Any:
    """A bit for each integer lane that has the bit at ``position`` set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = _as_lanes(context, builder, builder.shl(_I64(1), args[1]), types.int64, lanes)
        has_it = builder.icmp_unsigned("==", builder.and_(args[0], bit), bit)
        return _as_bits(builder, has_it)

    return types.int64(lanes, types.int64), generate


@_operation
def nonzero(_: Any, lanes: Any) -> Any:
    """A bit for each integer lane that is not 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_bits(builder, builder.icmp_unsigned("!=", args[0], ir.Constant(args[0].type, None)))

    return types.int64(lanes), generate


@_operation
def keep_rolled(_: Any) -> Any:
    """Stop LLVM from unrolling the enclosing loop: for a few rounds, that only adds branches and code."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        marker = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), "llvm.sideeffect")
        builder.call(marker, [], attrs=("convergent",))

    return types.none(), generate


@_operation
def negative(_: Any, lanes: Any) -> Any:
    """A bit for each float32 lane whose sign is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = builder.bitcast(args[0], ir.VectorType(_I32, lanes.count))
        signs = builder.icmp_signed("<", integers, ir.Constant(integers.type, None))
        return _as_bits(builder, signs)

    return types.int64(lanes), generate


@_operation
def moved_if(_: Any, places: Any, origin: Any, values: Any, threshold: Any, target: Any) -> Any:
    """Set to ``target`` the ``places`` that hold ``origin`` and whose value is above the threshold; all are int8."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = [_as_lanes(context, builder, *given, places) for given in zip(args, signature.args, strict=True)]
        moves = builder.and_(builder.icmp_signed("==", *lanes[:2]), builder.icmp_signed(">", *lanes[2:4]))
        return builder.select(moves, lanes[4], lanes[0])

    return places(places, origin, values, threshold, target), generate
