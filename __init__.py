"""Uncertainty-aware driving perception, and the planners that use it."""

__version__ = "0.1.0"
