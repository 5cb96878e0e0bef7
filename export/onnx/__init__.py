"""The models as ONNX files."""
