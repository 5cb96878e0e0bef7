"""Readers and DataModules. Each converts to the project's conventions at the edge."""
