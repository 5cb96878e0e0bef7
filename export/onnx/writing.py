"""A model's ONNX file, traced from the same code as its TorchScript."""

import io
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ...core.errors import import_extra, require
from ...core.io.writing import atomic
from ...inference import archive
from ...inference.onnx_model import attributes_of
from ...inference.weights import Weights
from .operators import OPSET, own_operators

_IR_VERSION = 8  # The oldest that has the opset, so that older runtimes open the file.
_TOLERANCE = 0.01  # Between an output of the file and the eager model's.


@dataclass(frozen=True)
class Signature:
    """The `inputs` to trace with, and the `defaults` of those further ones that a caller may leave out.

    The first axes, of any length, are named `input_rows` and `output_rows`. Scalars and the `fixed` outputs have none.
    """

    inputs: dict[str, Tensor]
    input_rows: str
    output_rows: str
    defaults: dict[str, Tensor] = field(default_factory=dict)
    fixed: tuple[str, ...] = ()

    def has_rows(self, name: str, output: Tensor) -> bool:
        return output.dim() > 0 and name not in self.fixed


class _Traced(nn.Module):
    """The exporter wants a tuple. A model whose `forward` takes plain numbers has `on_tensors` for the same."""

    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def named(self, *inputs: Tensor) -> dict[str, Tensor]:
        return getattr(self.model, "on_tensors", self.model)(*inputs)

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.named(*inputs).values())


@contextmanager
def _strict_tracing() -> Iterator[None]:
    """A branch on the data would be frozen as the example took it, so the tracer's warning of one is an error."""
    with warnings.catch_warnings(record=True) as frozen, torch.no_grad(), own_operators():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", "Converting a tensor to a Python", module="wideberth")
        yield
    places = ", ".join(sorted({f"{Path(each.filename).name}:{each.lineno}" for each in frozen}))
    require(not frozen, f"this model branches on its data ({places}), so it has no ONNX form. Export it as .pt.")


def _allow_empty_tensors(graph: Any, onnx: Any) -> None:
    """By default, Reshape takes a size of 0 to mean the input's own."""
    for node in graph.node:
        if node.op_type == "Reshape":
            del node.attribute[:]
            node.attribute.append(onnx.helper.make_attribute("allowzero", 1))


def _metadata(model: nn.Module, weights: Weights) -> dict[str, str]:
    values = attributes_of(model) | archive.records_of(weights) | {"format_version": archive.FORMAT_VERSION}
    return {name: json.dumps(value, default=Tensor.tolist) for name, value in values.items()}


def traced_graph(model: nn.Module, signature: Signature, folds: bool = True) -> Any:
    """The model as ONNX's `ModelProto`, with no metadata. Unless it `folds` constants, weights keep their names."""
    onnx, traced, file = import_extra("onnx", "onnx"), _Traced(model).eval().requires_grad_(False), io.BytesIO()
    examples = signature.inputs | signature.defaults
    with _strict_tracing():
        outputs = traced.named(*examples.values())
        # The newer exporter, through torch.export, takes minutes over these models where tracing takes seconds.
        torch.onnx.export(
            traced,
            tuple(examples.values()),
            file,  # type: ignore[arg-type]
            input_names=list(examples),
            output_names=list(outputs),
            dynamic_axes={name: {0: signature.input_rows} for name in signature.inputs},
            opset_version=OPSET,
            dynamo=False,
            do_constant_folding=folds,
        )
    proto = onnx.load_from_string(file.getvalue())
    _allow_empty_tensors(proto.graph, onnx)
    for value in proto.graph.output:
        shape: list[int | str] = list(outputs[value.name].shape)
        if signature.has_rows(value.name, outputs[value.name]):
            shape[0] = signature.output_rows
        value.CopyFrom(onnx.helper.make_tensor_value_info(value.name, value.type.tensor_type.elem_type, shape))
    for name, default in signature.defaults.items():
        proto.graph.initializer.append(onnx.numpy_helper.from_array(default.numpy(), name))
    proto.ir_version, proto.producer_name, proto.producer_version = _IR_VERSION, "wideberth", ""
    onnx.checker.check_model(proto)
    return proto


def _agree(found: dict[str, Tensor], expected: dict[str, Tensor], signature: Signature) -> bool:
    """The last digit can move a point across a cell's edge, or swap two scores, so a few rows may differ."""
    names = [name for name, value in expected.items() if signature.has_rows(name, value)]
    ours, theirs = (
        torch.cat([outputs[name].unsqueeze(-1).flatten(1).double() for name in names], dim=1)
        for outputs in (found, expected)
    )
    if signature.output_rows == signature.input_rows:
        if ours.shape != theirs.shape:
            return False
        differing, allowed = (~torch.isclose(ours, theirs, 0, _TOLERANCE).all(dim=1)).sum(), len(theirs) // 1000
    else:
        paired = (torch.cdist(ours, theirs, torch.inf) < _TOLERANCE).any(dim=0).sum()
        differing, allowed = max(len(ours), len(theirs)) - paired, (len(theirs) + 2) // 4
    rest = expected.keys() - names
    return bool(differing <= allowed) and all(
        torch.allclose(found[name].double(), expected[name].double(), 0, _TOLERANCE) for name in rest
    )


def save_onnx(model: nn.Module, weights: Weights, path: Path, signature: Signature, checks: Sequence[tuple]) -> None:
    """Write the file only if ONNX Runtime agrees with the eager `model` on each tuple of inputs in `checks`."""
    proto = traced_graph(model, signature)
    for name, value in _metadata(model, weights).items():
        proto.metadata_props.add(key=name, value=value)
    content = proto.SerializeToString()
    loaded = archive.from_onnx(content, str(path))
    for inputs in checks:
        with torch.no_grad():
            agrees = _agree(loaded(*inputs), model(*inputs), signature)
        require(agrees, f"{path} was not written: its answers differ from the eager model's, or are not finite.")
    with atomic(path) as partial:
        partial.write_bytes(content)
