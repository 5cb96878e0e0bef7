"""Driving a route through a city: signals, giving way, following, passing and people."""
