"""Pages, plots and a task's output folder."""
