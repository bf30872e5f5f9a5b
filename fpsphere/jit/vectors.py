"""Short vectors as values in compiled code, for loops that numba would not vectorise by itself.

A vector comes from `load`, and then takes part in `+`, `-`, `*` and `>=` as a number does. A scalar
beside it is converted to its type, and repeated. LLVM maps each operation to the widest instruction
that the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Vector(types.Type):
    """The numba type of `count` numbers of one `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


@intrinsic
def use_widest_vectors(_: Any) -> Any:
    """LLVM keeps to 256 bits on Intel's AVX-512 processors unless the calling function says so."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        attributes = builder.function.attributes
        if isinstance(attributes, set):  # Its own `add` takes only the names that it knows.
            set.add(attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), generate


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, first: Any, count: Any) -> Any:
    """Return `array[first:first + count]` of a contiguous array. `count` must be a constant."""
    kind = Vector(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments, kind), align=4)

    return kind(array, numba.intp, count), generate


@intrinsic
def store(_: Any, array: Any, first: Any, vector: Any) -> Any:
    """Write the vector into a contiguous array of its type, from the place `first` on."""
    assert array.dtype == vector.dtype

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where = _address(context, builder, array, arguments, vector)
        builder.store(arguments[2], where, align=4)
        return context.get_dummy_value()

    return numba.void(array, numba.intp, vector), generate


@intrinsic
def joined(_: Any, low: Any, high: Any) -> Any:
    """Return one vector with the numbers of two."""
    kind = Vector(low.dtype, 2 * low.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(*arguments, _places(list(range(kind.count))))

    return kind(low, high), generate


@intrinsic
def doubles(_: Any, singles: Any) -> Any:
    kind = Vector(numba.float64, singles.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], context.get_value_type(kind))

    return kind(singles), generate


@intrinsic
def integers(_: Any, vector: Any) -> Any:
    """Round towards zero, to 32 bits."""
    kind = Vector(numba.int32, vector.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fptosi(arguments[0], context.get_value_type(kind))

    return kind(vector), generate


@intrinsic
def scaled(_: Any, singles: Any, exponents: Any) -> Any:
    """Multiply by 2 to the integer `exponents`. The result must be a normal number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, powers = arguments
        shifted = builder.shl(powers, _places([23] * singles.count))
        return builder.bitcast(
            builder.add(builder.bitcast(values, powers.type), shifted), values.type
        )

    return singles(singles, exponents), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        while (half := sums.type.count // 2) >= 1:
            places = (_places(list(range(first, first + half))) for first in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, own) for own in places))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return vector.dtype(vector), generate


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """This is `numpy.where`. One of the two choices may be a scalar."""
    kind = chosen if isinstance(chosen, Vector) else otherwise

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = _as_vectors(context, builder, kind, signature.args[1:], arguments[1:])
        return builder.select(arguments[0], *choices)

    return kind(condition, chosen, otherwise), generate


def _elementwise(name: str) -> Any:
    """Return LLVM's function of this name, for a vector of floating-point numbers."""

    def typed(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            own = arguments[0].type
            full_name = f"llvm.{name}.v{vector.count}f{vector.dtype.bitwidth}"
            function = ir.FunctionType(own, [own])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, function, full_name), arguments
            )

        return vector(vector), generate

    return intrinsic(typed)


sqrt, floor = _elementwise("sqrt"), _elementwise("floor")


def _define(
    operation: Any, of_floats: Callable[..., Any], of_integers: Callable[..., Any], tests: bool
) -> None:
    """Give an operator to vectors. One that `tests` them returns a condition for `where`."""

    def operands(left: Any, right: Any) -> Vector | None:
        return next((side for side in (left, right) if isinstance(side, Vector)), None)

    @type_callable(operation)
    def _(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Vector | None:
            kind = operands(left, right)
            return Vector(numba.boolean, kind.count) if kind and tests else kind

        return typer

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = operands(*signature.args)
        assert kind is not None
        instruction = of_floats if isinstance(kind.dtype, types.Float) else of_integers
        return instruction(builder, *_as_vectors(context, builder, kind, signature.args, arguments))

    for sides in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *sides)(generate)


def _fusing(name: str) -> Callable[..., Any]:
    """Return a floating-point instruction that may become part of a fused multiply-add."""
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


_define(operator.add, _fusing("fadd"), ir.IRBuilder.add, tests=False)
_define(operator.sub, _fusing("fsub"), ir.IRBuilder.sub, tests=False)
_define(operator.mul, _fusing("fmul"), ir.IRBuilder.mul, tests=False)
_define(
    operator.ge,
    lambda builder, left, right: builder.fcmp_ordered(">=", left, right),
    lambda builder, left, right: builder.icmp_signed(">=", left, right),
    tests=True,
)


def _as_vectors(context: Any, builder: Any, kind: Vector, own_kinds: Any, values: Any) -> list[Any]:
    found = []
    for own, value in zip(own_kinds, values, strict=True):
        if isinstance(own, Vector):
            assert own == kind
            found.append(value)
            continue
        empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
        scalar = context.cast(builder, value, own, kind.dtype)
        first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
        found.append(builder.shuffle_vector(first, empty, _places([0] * kind.count)))
    return found


def _address(context: Any, builder: Any, of: Any, arguments: Any, kind: Vector) -> Any:
    """Return a pointer to a vector. The first two `arguments` are an array and a place in it."""
    array, place = arguments[:2]
    assert of.layout == "C"
    data = context.make_array(of)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), context.get_value_type(kind).as_pointer())


def _places(numbers: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(numbers)), numbers)
