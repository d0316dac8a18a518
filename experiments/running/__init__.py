"""Doing and judging runs: in this process, on local cores or on Ray."""
