"""The game as other libraries expect it, and the metered `make_env`."""
