"""The errors that are the caller's to mend. Any other is a bug, and keeps its traceback."""


class BadInput(ValueError):
    """A value, file or policy that we cannot use. The message is one line and names the cause."""


class NoExactVerdict(BadInput):
    """A policy's answers do not follow from its observation alone: it remembers, or samples."""


class BudgetSpent(RuntimeError):
    """A learner tried to play a round beyond its budget."""


class NeedsVariantCode(BadInput):
    """Only a variant's tables were stored, and they do not hold for the game that was asked for."""
