"""`python -m gathershare` is the `gathershare` command."""

import sys

from gathershare.experiments.cli import main

if __name__ == "__main__":
    sys.exit(main())
