"""Geometry, shared types, errors and file handling."""
