"""Calibration, TorchScript export and loading."""
