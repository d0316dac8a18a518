"""What a tournament found: who eats how much beside whom, and who spreads in a population."""
