"""The `make_env` that a learner is given: its budget, its partners and what it is shown."""
