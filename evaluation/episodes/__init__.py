"""Running episodes: the loop, what a planner is shown, and workers."""
