"""Learners on PyTorch and JAX, and adapters for trained models."""
