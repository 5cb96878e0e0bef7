"""Frenet planning and tube MPC (Khaitan, Lin and Dolan). States here are of the rear axle."""
