"""Write the graph in which the shipped detector runs on a CPU. Run it after changing that detector's code or sizes."""

from typing import Any

import torch

from ..core.io.writing import atomic
from ..inference.calibrated_detector import build_detector
from ..inference.detector import SHIPPED_GRAPH
from ..inference.weights import read_weights
from .detector import detector_signature
from .onnx.writing import traced_graph


def _leave_out_weights(graph: Any) -> None:
    for tensor in graph.initializer:
        if tensor.name.startswith("model."):
            tensor.ClearField("raw_data")
            tensor.data_location = tensor.EXTERNAL
            tensor.external_data.add(key="location", value="weights")


def _number_values(graph: Any) -> None:
    """The tracer's long names would make up most of the file. Older runtimes need every node to have one."""
    names = {each.name: each.name for each in [*graph.input, *graph.output, *graph.initializer]} | {"": ""}
    for number, node in enumerate(graph.node):
        node.name = str(number)
        for values in (node.input, node.output):
            values[:] = [names.setdefault(name, str(len(names))) for name in values]


def shipped_graph() -> bytes:
    model = build_detector(read_weights(None, "detector"))
    cloud = torch.rand(20_000, 4, generator=torch.Generator().manual_seed(0)) * torch.tensor([20.0, 20, -2, 1])
    proto = traced_graph(model, detector_signature(model, cloud), folds=False)
    _leave_out_weights(proto.graph)
    _number_values(proto.graph)
    return proto.SerializeToString()


if __name__ == "__main__":
    with atomic(SHIPPED_GRAPH) as partial:
        partial.write_bytes(shipped_graph())
