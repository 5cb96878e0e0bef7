"""Simulated sensors: LiDAR, falling snow and cameras."""
