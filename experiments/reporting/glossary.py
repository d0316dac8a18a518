"""How every page opens: what the game is, what the page shows, and the terms that it uses."""

from gathershare.experiments.reporting.page import Section

_GAME = (
    "In this game a player drawn at random, the proposer, gathers food and either splits it "
    "equally or keeps more, and a player who is left hungry gathers nothing on its next turn."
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


def opening(shows: str, *more_terms: str) -> Section:
    """A page's first section. `shows` is one sentence, and `more_terms` are keys of `TERMS`."""
    terms = dict.fromkeys(["generosity", "phase", "discount", "NashConv", *more_terms])
    return Section("", f"{_GAME} {shows}", notes=[TERMS[term] for term in terms])
