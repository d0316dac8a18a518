"""From trained policies to results: exact verdicts, learning curves and scores."""
