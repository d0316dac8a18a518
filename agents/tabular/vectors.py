"""Numbers that hold one value in each of `LANES` lanes, for use inside compiled functions.

`load` and `gather` make a vector, and `store` and `scatter` keep it. In between, `max`, `where` and
the operators in the tables below work lane by lane, and a plain number stands for itself in every
lane. They are written as LLVM's vector instructions, which it maps to whatever SIMD the processor
has. A loop over the lanes would leave that to its guess, and be far slower when it guesses wrong.

A lane holds a float64, an int64 or a truth value. Floats round exactly as plain ones do.
Integers wrap around, and `>>` shifts zeros in.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

from gathershare.agents.tabular.kernel_settings import LANES

Vector = Any
"""For annotations: a vector exists in compiled code alone."""

_ON_FLOATS = {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}
_ON_INTEGERS = {
    operator.add: "add",
    operator.mul: "mul",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.xor: "xor",
    operator.lshift: "shl",
    operator.rshift: "lshr",
}
_COMPARISONS = {operator.eq: "==", operator.lt: "<", operator.gt: ">", operator.ge: ">="}
_IN_A_LANE = {
    types.float64: ir.DoubleType(),
    types.int64: ir.IntType(64),
    types.boolean: ir.IntType(1),
}


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, kind: Any) -> None:
        self.kind = kind
        self.in_llvm = ir.VectorType(_IN_A_LANE[kind], LANES)
        super().__init__(f"Vector({kind})")


extending.register_model(_VectorType)(
    lambda manager, vector: extending.models.PrimitiveModel(manager, vector, vector.in_llvm)
)


def _common(*operands: Any) -> _VectorType:
    """The type in which operands are combined: floats if there is one, else integers."""
    kinds = [each.kind if isinstance(each, _VectorType) else each for each in operands]
    return _VectorType(types.float64 if types.float64 in kinds else types.int64)


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    """A vector of the wanted type, from a plain number, or integers from truth values."""
    if given == wanted:
        return value
    if isinstance(given, _VectorType):
        assert (given.kind, wanted.kind) == (types.boolean, types.int64), "integers among floats"
        return builder.zext(value, wanted.in_llvm)
    number = context.cast(builder, value, given, wanted.kind)
    blank = wanted.in_llvm(None)
    in_first_lane = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(in_first_lane, blank, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Callable[..., Any]) -> None:
    """Teach numba a function of two operands, of which at least one is a vector."""

    def result_type(left: Any, right: Any) -> Any:
        if isinstance(left, _VectorType) or isinstance(right, _VectorType):
            return _VectorType(types.boolean) if function in _COMPARISONS else _common(left, right)
        return None

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        common = _common(*signature.args)
        left, right = (
            _converted(context, builder, value, given, common)
            for value, given in zip(operands, signature.args, strict=True)
        )
        floats = common.kind == types.float64
        compare = builder.fcmp_ordered if floats else builder.icmp_signed
        if function is max:
            return builder.select(compare(">", right, left), right, left)
        if function in _COMPARISONS:
            return compare(_COMPARISONS[function], left, right)
        return getattr(builder, (_ON_FLOATS if floats else _ON_INTEGERS)[function])(left, right)

    extending.type_callable(function)(lambda context: result_type)
    for other in (_VectorType, types.Number):
        extending.lower_builtin(function, _VectorType, other)(emit)
    extending.lower_builtin(function, types.Number, _VectorType)(emit)


_define(max)
for _function in _ON_FLOATS | _ON_INTEGERS | _COMPARISONS:
    _define(_function)


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Vector]:
    """Turn a function of numba's context and types into one that compiled code calls on values."""
    callable_on_values: Callable[..., Vector] = extending.intrinsic(function)
    return callable_on_values


def _address(context: Any, builder: Any, table_type: Any, table: Any, row: Any) -> Any:
    assert table_type.layout == "C", "the lanes of a row must lie side by side"
    start = context.make_array(table_type)(context, builder, table).data
    rows = builder.bitcast(start, _VectorType(table_type.dtype).in_llvm.as_pointer())
    return builder.gep(rows, [row])


@_intrinsic
def load(typing: Any, table: Any, row: Any) -> Any:
    """One row of a [rows, LANES] table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, table, *values), align=8)

    return _VectorType(table.dtype)(table, types.int64), emit


@_intrinsic
def store(typing: Any, table: Any, row: Any, vector: Any) -> Any:
    """Overwrite one row of a [rows, LANES] table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, table, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(table, types.int64, _VectorType(table.dtype)), emit


@_intrinsic
def where(typing: Any, condition: Any, if_so: Any, if_not: Any) -> Any:
    """In each lane, one of two values."""
    common = _common(if_so, if_not)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _converted(context, builder, values[1], if_so, common)
        second = _converted(context, builder, values[2], if_not, common)
        return builder.select(values[0], first, second)

    return common(_VectorType(types.boolean), if_so, if_not), emit


def _named_rows(context: Any, builder: Any, given: Any, values: Any) -> Iterator[tuple[Any, Any]]:
    """For each candidate of `gather` or `scatter`: the lanes that name it, and its address."""
    table, index, candidates = values[:3]
    for row in cgutils.unpack_tuple(builder, candidates):
        in_every_lane = _converted(context, builder, row, types.int64, given[1])
        named = builder.icmp_signed("==", index, in_every_lane)
        yield named, _address(context, builder, given[0], table, row)


@_intrinsic
def gather(typing: Any, table: Any, index: Any, candidates: Any) -> Any:
    """In each lane, `table[index, lane]`. An index that is no candidate stands for the first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (_, first), *others = _named_rows(context, builder, signature.args, values)
        found = builder.load(first, align=8)
        for named, address in others:
            found = builder.select(named, builder.load(address, align=8), found)
        return found

    return _VectorType(table.dtype)(table, index, _integers(candidates)), emit


@_intrinsic
def scatter(typing: Any, table: Any, index: Any, candidates: Any, vector: Any) -> Any:
    """In each lane, `table[index, lane] = vector`, unless the index is no candidate."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for named, address in _named_rows(context, builder, signature.args, values):
            row = builder.select(named, values[3], builder.load(address, align=8))
            _emit_barrier(context, builder)  # Else LLVM makes this a slow masked store.
            builder.store(row, address, align=8)
        return context.get_dummy_value()

    return types.none(table, index, _integers(candidates), _VectorType(table.dtype)), emit


@_intrinsic
def barrier(typing: Any) -> Any:
    """Keep LLVM from moving loads and stores past this point.

    It changes no result. Left to itself, LLVM holds more vectors than there are registers.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _emit_barrier(context, builder)
        return context.get_dummy_value()

    return types.none(), emit


def _emit_barrier(context: Any, builder: Any) -> None:
    """An empty instruction that may touch any memory.

    AVX-512 needs none: its registers hold four times as much, and its masked stores are fast.
    """
    _, _, features = context.codegen().magic_tuple()
    if "+avx512f" not in features:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)


def _integers(candidates: Any) -> Any:
    return types.UniTuple(types.int64, len(candidates))
