"""Standard ONNX for the PyTorch operators that the exporter lacks, gets wrong or makes slow.

Each function takes the graph `g` and the operator's arguments, as graph values.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import torch
from torch.onnx import symbolic_helper

OPSET = 18
"""The first whose scatter takes minima and maxima."""

_INT64 = 7  # ONNX's number for that type.
_END = 2**62  # Of a slice that runs to the last row.
_OPERATORS: dict[str, Callable[..., Any]] = {}


def _operator(name: str, *kinds: Literal["v", "i", "b", "s"]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`kinds` say of each argument whether it stays a value (v), or is read as a constant (i, b or s)."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        _OPERATORS[f"aten::{name}"] = symbolic_helper.parse_args(*kinds)(function) if kinds else function
        return function

    return register


@contextmanager
def own_operators() -> Iterator[None]:
    for name, function in _OPERATORS.items():
        torch.onnx.register_custom_op_symbolic(name, function, OPSET)
    try:
        yield
    finally:
        for name in _OPERATORS:
            torch.onnx.unregister_custom_op_symbolic(name, OPSET)


def _constant(g: Any, value: Any, dtype: torch.dtype | None = None) -> Any:
    return g.op("Constant", value_t=torch.tensor(value, dtype=dtype))


def _length(g: Any, values: Any, axis: int = 0) -> Any:
    return g.op("Gather", g.op("Shape", values), _constant(g, [axis]))


def _filled(g: Any, shape: Any, value: float, dtype: torch.dtype) -> Any:
    return g.op("ConstantOfShape", shape, value_t=torch.tensor([value], dtype=dtype))


def _dtype(value: Any) -> torch.dtype:
    return value.type().dtype()


def _sorted(g: Any, values: Any, axis: int = 0, descending: bool = False) -> Any:
    """TopK puts the lower index first among equals, so it is stable."""
    return g.op("TopK", values, _length(g, values, axis), axis_i=axis, largest_i=descending, outputs=2)


@_operator("sort")
def _sort(g: Any, values: Any, *options: Any) -> Any:
    """In ONNX Runtime 1.30, TopK kills the process on a table of no rows, so a table gets a spare one."""
    axis, descending = (int(option.node().t("value")) for option in options[-2:])
    if axis == 0 or values.type().dim() == 1:
        return _sorted(g, values, axis, bool(descending))
    first = _constant(g, [0])
    padded = g.op("Pad", values, _constant(g, [0, 1]), _constant(g, 0, _dtype(values)), first)
    results = _sorted(g, padded, axis, bool(descending))
    return tuple(g.op("Slice", each, first, _constant(g, [-1]), first) for each in results)


@_operator("searchsorted", "v", "v", "b", "b", "v", "v")
def _searchsorted(g: Any, keys: Any, wanted: Any, int32: bool, right: bool, side: Any, sorter: Any) -> Any:
    """Sort both lists together, and count the keys before each wanted value."""
    first, second = (keys, wanted) if right else (wanted, keys)
    _, order = _sorted(g, g.op("Concat", first, second, axis_i=0))
    split = _length(g, first)
    is_key = g.op("Cast", g.op("Less" if right else "GreaterOrEqual", order, split), to_i=_INT64)
    counts = g.op("ScatterElements", order, order, g.op("CumSum", is_key, _constant(g, 0)))
    return g.op("Slice", counts, *((split, _length(g, order)) if right else (_constant(g, [0]), split)))


@_operator("index_select", "v", "i", "v")
def _index_select(g: Any, values: Any, axis: int, index: Any) -> Any:
    """Gather copies a block for each index, which for single numbers takes ten times as long as GatherElements."""
    rank = values.type().dim()
    if rank == 1:
        return g.op("GatherElements", values, index)
    if rank == 2 and axis == 1:
        shape = g.op("Concat", _length(g, values), _length(g, index), axis_i=0)
        return g.op("GatherElements", values, g.op("Expand", index, shape), axis_i=1)
    return g.op("Gather", values, index, axis_i=axis)


@_operator("nonzero")
def _nonzero(g: Any, mask: Any) -> Any:
    """In a list, writing each row to its place takes half as long as NonZero. The false ones share a spare first."""
    if mask.type().dim() != 1 or _dtype(mask) != torch.bool:
        return g.op("Transpose", g.op("NonZero", mask), perm_i=[1, 0])
    zero, one = _constant(g, 0), _constant(g, [1])
    marks = g.op("Cast", mask, to_i=_INT64)
    totals = g.op("CumSum", marks, zero)
    count = g.op("ReduceSum", g.op("Slice", totals, _constant(g, [-1]), _constant(g, [_END])))
    rows = g.op("Range", zero, g.op("Size", mask), _constant(g, 1))
    places = _filled(g, g.op("Add", count, one), 0, torch.long)
    places = g.op("ScatterElements", places, g.op("Mul", totals, marks), rows)
    return g.op("Unsqueeze", g.op("Slice", places, one, _constant(g, [_END])), one)


@_operator("scatter_add", "v", "i", "v", "v")
def _scatter_add(g: Any, target: Any, axis: int, index: Any, values: Any) -> Any:
    return g.op("ScatterElements", target, index, values, axis_i=axis, reduction_s="add")


@_operator("scatter_reduce", "v", "i", "v", "v", "s", "b")
def _scatter_reduce(g: Any, target: Any, axis: int, index: Any, values: Any, which: str, include_self: bool) -> Any:
    reduction = {"amin": "min", "amax": "max"}[which]
    if include_self:
        return g.op("ScatterElements", target, index, values, axis_i=axis, reduction_s=reduction)
    dtype = _dtype(target)
    limits = torch.finfo(dtype) if dtype.is_floating_point else torch.iinfo(dtype)
    unset = _filled(g, g.op("Shape", target), limits.min if which == "amax" else limits.max, dtype)
    found = g.op("ScatterElements", unset, index, values, axis_i=axis, reduction_s=reduction)
    return g.op("Where", g.op("Equal", found, unset), target, found)


def _added_at(g: Any, target: Any, axis: int, index: Any, values: Any, rank: int) -> Any:
    if others := [other for other in range(rank) if other != axis]:
        index = g.op("Expand", g.op("Unsqueeze", index, _constant(g, others)), g.op("Shape", values))
    return g.op("ScatterElements", target, index, values, axis_i=axis, reduction_s="add")


@_operator("index_add", "v", "i", "v", "v", "v")
def _index_add(g: Any, target: Any, axis: int, index: Any, values: Any, alpha: Any) -> Any:
    return _added_at(g, target, axis, index, values, target.type().dim())


@_operator("embedding_bag")
def _embedding_bag(g: Any, table: Any, rows: Any, starts: Any, *options: Any) -> Any:
    """Only the weighted sum."""
    weights, one = options[3], _constant(g, [1])
    count = _length(g, rows)
    marks = _filled(g, g.op("Add", count, one), 0, torch.long)
    marks = _added_at(g, marks, 0, starts, _filled(g, _length(g, starts), 1, torch.long), 1)
    bag = g.op("Slice", g.op("Sub", g.op("CumSum", marks, _constant(g, 0)), one), _constant(g, [0]), count)
    terms = g.op("Mul", g.op("Gather", table, rows), g.op("Unsqueeze", weights, one))
    sums = _filled(g, g.op("Concat", _length(g, starts), _length(g, table, 1), axis_i=0), 0, torch.float32)
    return _added_at(g, sums, 0, bag, terms, 2), None, None, None


@_operator("atan2")
def _atan2(g: Any, y: Any, x: Any) -> Any:
    """On the axes, which real scans do hit, the sign of a zero decides. Its reciprocal shows it."""
    zero, half_turn = _constant(g, 0.0), _constant(g, math.pi)

    def is_negative(value: Any) -> Any:
        return g.op("Less", g.op("Reciprocal", value), zero)

    slope = g.op("Where", g.op("Equal", y, zero), y, g.op("Div", y, x))
    behind = g.op("Where", is_negative(y), g.op("Neg", half_turn), half_turn)
    return g.op("Add", g.op("Atan", slope), g.op("Where", is_negative(x), behind, zero))


@_operator("hypot")
def _hypot(g: Any, x: Any, y: Any) -> Any:
    return g.op("Sqrt", g.op("Add", g.op("Mul", x, x), g.op("Mul", y, y)))


@_operator("square")
def _square(g: Any, values: Any) -> Any:
    return g.op("Mul", values, values)


def _bitwise(name: str) -> Callable[..., Any]:
    def convert(g: Any, first: Any, second: Any) -> Any:
        return g.op(name if _dtype(first) == torch.bool else f"Bitwise{name}", first, second)

    return convert


def _shift(name: str) -> Callable[..., Any]:
    """For integers that are not negative. ONNX shifts only unsigned ones."""

    def convert(g: Any, values: Any, bits: int) -> Any:
        return g.op(name, values, _constant(g, 2**bits, _dtype(values)))

    return convert


_operator("__and_")(_bitwise("And"))
_operator("__or_")(_bitwise("Or"))
_operator("__lshift_", "v", "i")(_shift("Mul"))
_operator("__rshift_", "v", "i")(_shift("Div"))
