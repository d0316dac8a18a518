"""`train`: learners on a grid of games, set beside the theory."""
