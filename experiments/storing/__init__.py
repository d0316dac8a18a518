"""Run folders, their database and their CSV files."""
