"""What users' code raised, as text that can always be printed and stored."""

import sys
import traceback
from contextlib import suppress
from pathlib import Path

_LONGEST_REASON = 500
_LONGEST_TRACEBACK = 50_000
_NO_KEYBOARD = (
    "; a worker has no keyboard, so log in beforehand, or use --workers 0 for a prompt or debugger"
)
_TOO_MANY_FILES = "; close some, or raise the limit with ulimit -n"


def in_words(error: BaseException) -> str:
    """The error's type and message."""
    message = "(its message cannot be printed)"
    with suppress(BaseException):
        message = str(error)
    return encodable(f"{type(error).__name__}: {message}")


def reason(error: BaseException) -> str:
    """The error on one line, with the last place outside gathershare that it passed through."""
    text = on_one_line(in_words(error))
    place = ""
    asks_user = "EOF when reading a line" in text
    for frame, line in traceback.walk_tb(error.__traceback__):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        asks_user |= package in ("getpass", "bdb")
        if package != "gathershare" and package not in sys.stdlib_module_names:
            place = encodable(f" ({Path(frame.f_code.co_filename).name}, line {line})")
    if asks_user:
        return text + place + _NO_KEYBOARD
    return text + place + (_TOO_MANY_FILES if "Too many open files" in text else "")


def traceback_of(error: BaseException) -> str:
    """The whole story, or its end if it is very long."""
    try:
        lines = traceback.format_exception(error)
    except Exception:  # That looks at attributes of the error, which may raise in their turn.
        lines = [*traceback.format_tb(error.__traceback__), in_words(error)]
    return encodable("".join(lines)[-_LONGEST_TRACEBACK:])


def on_one_line(text: str) -> str:
    """The beginning of a text, without anything that would upset a table."""
    return "".join(filter(str.isprintable, " ".join(text.split())[:_LONGEST_REASON]))


def encodable(text: str) -> str:
    """A file name that is not UTF-8 has characters that no UTF-8 file can hold."""
    return text.encode(errors="backslashreplace").decode()
