"""Sharing modules that the package does not have."""

from gathershare.envs.core.sharing import Ultimatum


class Reversed(Ultimatum):
    """Action 1 accepts, and every other action rejects."""

    def stands(self, answer):
        return answer == 1


class FairStands:
    """The equal split cannot be rejected. Action 1 accepts any other."""

    answered = True

    def stands(self, answer, split):
        return (split == 0) | (answer == 1)


class Ignored:
    """The other player answers, but to no effect."""

    answered = True

    def stands(self, answer):
        return True


MODULES = {"reversed": Reversed(), "fair_stands": FairStands(), "ignored": Ignored()}
