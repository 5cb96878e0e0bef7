"""Perception, a planner and a controller, joined."""
