"""One module for each task of `wideberth eval`."""
