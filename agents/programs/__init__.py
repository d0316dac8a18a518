"""Any training program as a learner. It runs in a process of its own, and we play the game."""
