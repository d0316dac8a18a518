"""Learners that keep tables, and their compiled kernels."""
