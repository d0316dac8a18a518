"""The game as other libraries expect it: PettingZoo, Gymnasium, batched NumPy and JAX."""
