"""Bayesian PointRCNN (Li et al. 2023, section IV)."""
