"""Recorded drives: scans in order, with their times and, where known, their poses."""
