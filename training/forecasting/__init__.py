"""Fitting the forecaster, and the speed changes of simulated traffic, to labelled drives."""
