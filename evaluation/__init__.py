"""Experiments, the episode runner, statistics and reports."""
