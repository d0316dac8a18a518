"""The tables of a round, the states and observations, and games in progress."""
