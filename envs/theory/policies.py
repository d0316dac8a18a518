"""The one policy interface, and the table that stands for any policies.

A policy is a callable from an observation to an action or a vector of action probabilities. If it
also has `for_game(rules)`, the harness calls that first and uses the policy that it returns.

A *table* is a [stage, state, action] array of probabilities. Each row belongs to the one player
who decides there, so one table holds everybody's policy. Rows without food play action 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer, Situation, stage_of
from gathershare.envs.core.sharing import split_name
from gathershare.envs.core.states import States
from gathershare.envs.rules import Rules, player_names

Policy: TypeAlias = Callable[[Any], Any]
Policies: TypeAlias = Policy | Sequence[Policy] | Mapping[str, Policy]


def ready_for_game(policy: Any, rules: Rules, name: str) -> Policy:
    """The policy, ready to play the given game."""
    if not callable(policy):
        raise BadInput(f"the policy of {name} must be callable, not {checks.shown(policy)}")
    ready: Policy = policy.for_game(rules) if hasattr(policy, "for_game") else policy
    return ready


def by_seat(policies: Any, rules: Rules, without: int | None = None) -> dict[int, Policy]:
    """One ready policy for each seat except `without`, from one for all, a list or a dict."""
    names = {seat: name for seat, name in enumerate(player_names(rules)) if seat != without}
    if isinstance(policies, Mapping):
        checks.known_keys("player", policies, list(names.values()))
        policies = [policies[name] for name in names.values() if name in policies]
    elif callable(policies):
        policies = [policies] * len(names)
    elif not isinstance(policies, Sequence) or isinstance(policies, str):
        raise BadInput(
            f"policies must be a callable, or a list or dict of them, not {checks.shown(policies)}"
        )
    if len(policies) != len(names):
        raise BadInput(f"need {len(names)} policies, one for each player, not {len(policies)}")
    return {
        seat: ready_for_game(policy, rules, name)
        for (seat, name), policy in zip(names.items(), policies, strict=True)
    }


def one_hot(action: int, count: int) -> Array:
    """The probabilities of a sure action."""
    vector = np.zeros(count)
    vector[action] = 1
    return vector


def probabilities(output: Any, count: int, name: str) -> Array:
    """What a policy returned, as [count] probabilities."""
    try:
        array = np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.size == 1 and array.dtype.kind in "iu" and 0 <= array.item() < count:
        return one_hot(array.item(), count)
    if array.shape in ((count,), (1, count)) and array.dtype.kind in "iuf":
        vector: Array = array.astype(float).ravel()
        if vector.min() >= 0 and abs(vector.sum() - 1) <= 1e-5:
            return vector / float(vector.sum())
    raise BadInput(
        f"the policy of {name} returned {checks.shown(output)}, which is neither an action "
        f"(an integer from 0 to {count - 1}) nor {count} probabilities that add up to 1"
    )


def sample(chances: Array, draws: Any) -> Any:
    """Actions from [..., action] probabilities and [...] uniform draws."""
    return (np.cumsum(chances, axis=-1)[..., :-1] <= np.asarray(draws)[..., None]).sum(axis=-1)


def pure_table(states: States, actions: Any) -> Array:
    """The table, or [...] tables, that play the given [..., stage, state] actions."""
    actions = np.where(states.has_food, actions, 0) + np.zeros(states.shape[:2], np.intp)
    table: Array = np.eye(states.rules.splits)[actions]
    return table


def most_likely(states: States, table: Array) -> Array:
    """The table of the most likely actions. A tie goes to the lowest action."""
    return pure_table(states, table.argmax(axis=-1))


def situation(states: States, stage: int, state: int) -> Situation:
    """A row of a table, as its mover sees it."""
    return Situation(
        int(states.mover[stage, state]),
        int(states.proposer[state]),
        tuple(states.health[:, state].tolist()),
        stage - 1 if stage else None,
    )


def in_words(rules: Rules, where: Situation, action: int) -> tuple[str, str]:
    """A decision's state and one of its actions, for people."""
    health = "healthy" if where.health[0] else "tired"
    levels = f" at health levels {', '.join(map(str, where.health))}" * (len(where.health) > 1)
    if where.offer is None:
        state = f"as proposer{levels}" if levels else f"as a {health} proposer"
        return state, f"choose {split_name(action, rules.splits)}"
    offer = split_name(where.offer, rules.splits)
    return f"when player_{where.proposer} offers {offer}{levels}", (
        "reject" if action else "accept"
    )


def tabulate(states: States, policies: Mapping[int, Policy], observation: str = "box") -> Array:
    """The table of the given seats' policies; other seats play action 0.

    A policy that samples its action would make every exact number wrong, so each is asked more
    than once and must repeat itself.
    """
    observer, count = Observer(states.rules, observation), states.rules.splits
    table = pure_table(states, 0)
    rows = np.argwhere(np.isin(states.mover, list(policies)) & states.has_food).tolist()
    for attempt in range(max(2, 32 // max(1, len(rows)))):
        for stage, state in rows:
            seat, proposer, health, _ = situation(states, stage, state)
            output = policies[seat](observer.one(seat, proposer, health, stage))
            chances = probabilities(output, count, f"player_{seat}")
            if attempt == 0:
                table[stage, state] = chances
            elif np.abs(table[stage, state] - chances).max() > 1e-6:
                raise BadInput(
                    f"the policy of player_{seat} gave two different answers to one observation; "
                    "return its probabilities or its most likely action, not a sample"
                )
    return table


class TablePolicy:
    """The policy in a table, for one seat or for all. It reads both observation forms."""

    def __init__(self, rules: Rules, table: Array, seat: int | None = None) -> None:
        self.rules, self.table, self.seat = rules, table, seat
        self._observer = Observer(rules)

    def for_game(self, rules: Rules) -> "TablePolicy":
        """The same policy in another game that has no decisions which it does not know."""
        for field in ("players", "splits", "health_levels"):
            ours, theirs = getattr(self.rules, field), getattr(rules, field)
            if ours != theirs:
                raise BadInput(f"a policy for {field}={ours} cannot play with {field}={theirs}")
        stages = Observer(rules).stages
        if stages > len(self.table):
            raise BadInput("a policy for the dictator game has no answer to an ultimatum")
        return TablePolicy(rules, self.table[:stages], self.seat)

    def __call__(self, observation: Any) -> Array:
        seat, proposer, health, offer = self._observer.read(observation)
        if self.seat not in (None, seat):
            raise BadInput(f"this is the policy of player_{self.seat}, not of player_{seat}")
        if (seat == proposer) != (offer is None):  # The player is idle.
            return one_hot(0, self.rules.splits)
        return np.array(self.table[stage_of(offer), self._observer.state(proposer, health)], float)


def seated(rules: Rules, table: Array) -> list[TablePolicy]:
    """A table as one policy for each seat."""
    return [TablePolicy(rules, table, seat) for seat in range(rules.players)]
