"""Vector instructions that numba does not generate by itself."""

from functools import partial, reduce
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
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
def sum_groups(_: Any, values: Any, groups: Any, weights: Any, start: Any, stop: Any) -> Any:
    """Return the sum of `values[groups[k] + j] * weights[GROUP * k + j]`, over j in a group and k
    from `start` up to `stop`. The values are doubles, and the weights singles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(array: int, index: Any, kind: Any) -> Any:
            return _address(context, builder, signature, [*arguments, index], array, -1, kind)

        total = cgutils.alloca_once(builder, _DOUBLES)
        builder.store(ir.Constant(_DOUBLES, [0.0] * GROUP), total)
        with cgutils.for_range(builder, arguments[4], arguments[3]) as loop:
            k = loop.index
            node = builder.sext(builder.load(address(1, k, ir.IntType(32))), k.type)
            own = builder.load(address(2, builder.mul(k, k.type(GROUP)), _SINGLES), align=4)
            terms = builder.load(address(0, node, _DOUBLES), align=8)
            terms = builder.fmul(terms, builder.fpext(own, _DOUBLES))
            builder.store(builder.fadd(builder.load(total), terms), total)
        lanes = builder.load(total)
        parts = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(GROUP)]
        return reduce(builder.fadd, parts)

    return numba.float64(values, groups, weights, numba.intp, numba.intp), generate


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
