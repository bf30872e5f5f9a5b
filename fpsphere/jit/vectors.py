"""Two hints to the compiler about vector instructions, which numba cannot express itself."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

GROUP = 4
"""The count of neighbouring numbers that `add_group` handles in one instruction."""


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

    The target holds doubles and the source singles. numba does not vectorise so short a loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(argument: int, index: int, kind: Any) -> Any:
            array = context.make_array(signature.args[argument])
            data = array(context, builder, arguments[argument]).data
            return builder.bitcast(builder.gep(data, [arguments[index]]), kind.as_pointer())

        doubles = ir.VectorType(ir.DoubleType(), GROUP)
        singles = ir.VectorType(ir.FloatType(), GROUP)
        factors = ir.Constant(doubles, ir.Undefined)
        for lane in range(GROUP):
            factors = builder.insert_element(factors, arguments[2], ir.IntType(32)(lane))
        terms = builder.fpext(builder.load(address(3, 4, singles), align=4), doubles)
        where = address(0, 1, doubles)
        total = builder.fadd(builder.load(where, align=8), builder.fmul(factors, terms))
        builder.store(total, where, align=8)
        return context.get_dummy_value()

    return numba.void(target, numba.intp, numba.float64, source, numba.intp), generate
