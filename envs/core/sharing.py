"""Names that have moved."""

from gathershare.envs.core.words import record_name, split_name
from gathershare.envs.rules import SHARING

__all__ = ["SHARING", "record_name", "split_name"]
