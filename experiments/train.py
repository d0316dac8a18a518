"""`python experiments/train.py ARGS` is `gathershare train ARGS`."""

import sys

if __name__ == "__main__":
    try:
        from gathershare.experiments.cli import main
    except ModuleNotFoundError as error:
        sys.exit(
            f"error: {error}; install the project first, with `make train` or `pip install -e .`"
        )
    sys.exit(main(["train", *sys.argv[1:]]))
