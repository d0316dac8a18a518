"""Learners on PyTorch and JAX."""
