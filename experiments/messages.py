"""Notes for the user. They go to standard error, so that they never mix with JSON output."""

import shutil
import sys
import textwrap


def say(text: str) -> None:
    """Print a note. In a terminal, a long one is wrapped between words."""
    if sys.stderr.isatty() and "\n" not in text:
        width = shutil.get_terminal_size().columns
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    print(text, file=sys.stderr, flush=True)
