"""Risk, tracking, planners and controllers. NumPy and Numba only."""
