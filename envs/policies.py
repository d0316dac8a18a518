"""The policy types. Users' copies of the recipes, and pickled policies, look for them here."""

from gathershare.envs.theory.policies import Policy, TablePolicy

__all__ = ["Policy", "TablePolicy"]
