"""Learners that keep tables. Each imports its compiled kernel, and numba, only when it learns."""
