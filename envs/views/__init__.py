"""The game as other libraries expect it, and the `make_env` that counts a budget."""
