"""From the marks of runs to scores, and their tables and page."""
