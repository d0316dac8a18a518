"""How `gradient` and `lola` end in each pairing, in an ultimatum where shaping can pay."""

from collections import Counter
from itertools import product

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.meeting import train_with_partner
from gathershare.envs import Arena, Rules
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.verdict import judge

GAME = Rules(specialization=0.5, discount=0.6, sharing="ultimatum")
SEEDS = 16


def final_values(first: str, second: str, seed: int) -> str:
    """Both seats' values at the end of one meeting."""
    found = train_with_partner(LEARNERS[first](), LEARNERS[second](), 0, Arena(GAME, 1), seed, 1)
    values = judge(states_of(GAME), found.tables[-1]).values
    return ", ".join(f"{value:.2f}" for value in values)


if __name__ == "__main__":
    for pair in product(("gradient", "lola"), repeat=2):
        print(*pair, Counter(final_values(*pair, seed) for seed in range(SEEDS)))
