"""Vector instructions that numba does not generate by itself."""

from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

GROUP = 4
"""The count of neighbouring numbers that are handled in one instruction."""
_DOUBLES = ir.VectorType(ir.DoubleType(), GROUP)
_SINGLES = ir.VectorType(ir.FloatType(), GROUP)


@intrinsic
def use_widest_vectors(_: Any) -> Any:
    """LLVM keeps to 256 bits on Intel's AVX-512 processors unless the calling function says so."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        attributes = builder.function.attributes
        if isinstance(attributes, set):  # Its own `add` takes only the names that it knows.
            set.add(attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), generate


@intrinsic
def add_group(_: Any, target: Any, place: Any, factor: Any, source: Any, first: Any) -> Any:
    """Add `factor * source[first:first + GROUP]` to `target[place:place + GROUP]`.

    The target holds doubles, and the source singles.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = partial(_address, context, builder, signature, arguments)
        terms = builder.fpext(builder.load(address(3, 4, _SINGLES), align=4), _DOUBLES)
        terms = builder.fmul(_repeated(builder, arguments[2]), terms)
        where = address(0, 1, _DOUBLES)
        builder.store(builder.fadd(builder.load(where, align=8), terms), where, align=8)
        return context.get_dummy_value()

    return numba.void(target, numba.intp, numba.float64, source, numba.intp), generate


@intrinsic
def squared_distances(
    _: Any, target: Any, place: Any, first: Any, xs: Any, ys: Any, zs: Any, point: Any
) -> Any:
    """Write those from `point` to a group of points, from `first` on, into the singles `target`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = partial(_address, context, builder, signature, arguments)
        total = ir.Constant(_DOUBLES, [0.0] * GROUP)
        for axis in range(3):
            own = _repeated(builder, builder.extract_value(arguments[6], axis))
            gaps = builder.fsub(builder.load(address(3 + axis, 2, _DOUBLES), align=8), own)
            total = builder.fadd(total, builder.fmul(gaps, gaps))
        builder.store(builder.fptrunc(total, _SINGLES), address(0, 1, _SINGLES), align=4)
        return context.get_dummy_value()

    return numba.void(target, numba.intp, numba.intp, xs, ys, zs, point), generate


def _address(
    context: Any, builder: Any, signature: Any, arguments: Any, array: int, index: int, kind: Any
) -> Any:
    """Return a pointer to a vector. `array` and `index` are places among the `arguments`."""
    data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
    return builder.bitcast(builder.gep(data, [arguments[index]]), kind.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    vector = ir.Constant(_DOUBLES, ir.Undefined)
    for lane in range(GROUP):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector
