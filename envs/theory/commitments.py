"""The most that a player can get by committing to a policy: the Stackelberg value.

One player, the *leader*, fixes a policy that depends on the state alone. The other one, the
*follower*, knows it and best responds.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.settings import tabulated
from gathershare.envs.theory import commitment_exact, commitment_search
from gathershare.envs.theory.commitment_values import respond_to_each, upper_bound
from gathershare.envs.theory.display import one_line
from gathershare.envs.theory.policies import TablePolicy, pure_table
from gathershare.envs.theory.responses import tolerance
from gathershare.envs.theory.solution import equilibria_of
from gathershare.envs.theory.values import from_start, generosity, state_values


@dataclass(frozen=True, repr=False)
class Commitment:
    """The leader's best commitment. Values are discounted food, from the start of the game.

    It bounds what the leader can get from a follower who best responds. One who fails to can be
    exploited further.

    Attributes:
        value: the leader's, if the follower breaks ties in the leader's favour.
        nash_value: the leader's in the one that it likes best of the equilibria that `solve`
            lists, or `None` if that lists none.
        policy: the leader's.
        response: the follower's policy.
        is_exact: whether no commitment is better. If not, `value` is only a lower bound.
        pays: whether `value` is above `nash_value`, by more than rounding.
        values, generosity: those of both players, by seat, under these two policies.
    """

    value: float
    nash_value: float | None
    policy: TablePolicy = field(compare=False)
    response: TablePolicy = field(compare=False)
    is_exact: bool
    pays: bool
    values: tuple[float, ...]
    generosity: tuple[float, ...]

    def __repr__(self) -> str:
        return one_line(self, "value", "nash_value", "is_exact", "generosity", "values")


def commitment(rules: Rules, leader: int, *, seed: int = 0) -> Commitment:
    """Find the best policy to which the player in the seat `leader` can commit.

    Args:
        seed: draws the starting points of a search, in a game that needs one.

    Raises:
        ValueError: for a game with more than two players, or with too many states.
    """
    if checked(rules).players != 2:
        raise BadInput(
            f"a commitment needs two players, not {rules.players}: several followers would play "
            "a game of their own, and have no one best response"
        )
    leader = validation.integer("leader", leader, 0, 1)
    return _commitment(tabulated(rules), leader, validation.integer("seed", seed, 0))


@lru_cache(maxsize=1024)
def _commitment(rules: Rules, leader: int, seed: int) -> Commitment:
    states = states_of(rules)
    equilibria, _ = equilibria_of(states, seed)
    equilibria.sort(key=lambda found: -found.values[leader])
    nash_value = equilibria[0].values[leader] if equilibria else None
    known = np.array([equilibria[0].policies[0].table if equilibria else pure_table(states, 0)])

    is_solvable = commitment_exact.is_solvable(states)
    if is_solvable:
        batches = chain([known], commitment_exact.candidates(states, leader))
    else:
        batches = chain([known], commitment_search.candidates(states, leader, known, seed))
    ceiling = upper_bound(states, leader)

    best, value = known[0], -np.inf
    for batch in batches:
        answered, found = respond_to_each(states, leader, batch)
        tie = float(tolerance(states, found[:, None]))
        if found.max() > value + tie:  # In a tie the earlier one stays, such as the equilibrium.
            best, value = answered[found.argmax()], float(found.max())
        if value >= ceiling - tie:
            break

    return Commitment(
        value=value,
        nash_value=nash_value,
        policy=TablePolicy(rules, best, leader),
        response=TablePolicy(rules, best, 1 - leader),
        is_exact=bool(is_solvable or value >= ceiling - tie),
        pays=nash_value is not None and value > nash_value + 100 * tie,
        values=tuple(from_start(states, state_values(states, best)).tolist()),
        generosity=tuple(generosity(states, best).tolist()),
    )
