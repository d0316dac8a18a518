"""From a benchmark's runs to its scorecard: scores, comparisons, tables, figures and files."""

from typing import Any

Json = dict[str, Any]
"""The scorecard, or a part of it."""
