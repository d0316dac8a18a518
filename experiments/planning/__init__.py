"""Configs, grids and suites: everything becomes a list of runs."""
