"""The terms that pages use, and the marks beside learners' names."""

from collections.abc import Iterable

from gathershare.experiments.plan import Learner, marked
from gathershare.experiments.reporting.page import Section

_GAME = (
    "In this game a player drawn at random, the proposer, gathers food and either splits it "
    "equally or keeps more, and a player who is left hungry gathers nothing on its next turn."
)
_VARIANT = (
    "That is the paper's round. A variant changes it: what is gathered, how it is shared, who is "
    "left hungry, or which world comes next."
)
TERMS = {
    "generosity": "A player's generosity is how often it splits equally when it proposes.",
    "phase": (
        "The phase says who shares: everybody (generosity), nobody (selfishness), or only some "
        "(exploitation). In exploitation one player keeps more while another still shares with it."
    ),
    "discount": (
        "The discount γ is how much the next round counts against this one, and a player's value "
        "is the discounted sum of the food that it can expect."
    ),
    "NashConv": (
        "NashConv adds up what each player would gain if it alone switched to its best policy. It "
        "is 0 in a Nash equilibrium, where nobody can gain, and it is computed exactly."
    ),
    "felt rewards": (
        "A learner with social preferences (altruism, envy or guilt) learns from a felt reward, "
        "which depends on the others' food as well as its own."
    ),
    "food a round": (
        "Food a round is (1 − γ) × value, so that games with different discounts can be compared. "
        "In the default game, two players who always share get 0.5 each."
    ),
}
UNREAD = (
    "the program made too few late moves for some of its decisions to be read. There it was "
    "judged as choosing at random, so its true NashConv and values may differ."
)
SHARED = "learners met in one shared game."
IN_TURNS = (
    "learners met in turns: each played its own games beside the other's recent behaviour. That is "
    "close to one shared game, but not the same."
)
_MARKS = {
    "given the rules": "was handed the rules of the game, which other learners must find out.",
    "sees the other's rewards": "was shown the other players' rewards as well as its own.",
    "estimated from its moves": (
        "is a program, whose policy we cannot ask for. We estimated it from the last fifth of its "
        "moves, exploration included, so every number about it is an estimate too."
    ),
}


def marks(learners: Iterable[Learner]) -> list[str]:
    """A sentence for each mark that one of these learners has."""
    used = " ".join({marked("", learner) for learner in learners})
    return [f"A learner marked ({mark}) {means}" for mark, means in _MARKS.items() if mark in used]


def terms(*more: str, has_variant: bool = False) -> Section:
    """A folded section for the end of a page. `more` are keys of `TERMS`."""
    used = dict.fromkeys(["generosity", "phase", "discount", "NashConv", *more])
    notes = [TERMS[term] for term in used]
    game = f"{_GAME} {_VARIANT}" if has_variant else _GAME
    return Section("The game, and the terms on this page", game, notes=notes, is_folded=True)
