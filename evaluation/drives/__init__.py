"""Perception run over a recorded drive, and the files and report that it leaves."""
