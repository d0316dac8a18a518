"""The scripts behind the measured figures in the docs. Run each with `python -m`."""
