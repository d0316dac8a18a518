"""The one policy interface, and the table that stands for any policies.

A policy is a callable from an observation to an action or a vector of action probabilities. If it
also has `for_game(rules)`, the harness calls that first and uses the policy that it returns.

A *table* is a [stage, state, action] array of probabilities. Each row belongs to the one player
who decides there, so one table holds everybody's policy. Rows without a decision play action 0.
"""

from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Situation, observer_of
from gathershare.envs.core.states import States
from gathershare.envs.core.words import record_name, split_name
from gathershare.envs.rules import Rules, player_names
from gathershare.envs.theory.adapters import advice_on_policy, as_callable, is_table

Policy: TypeAlias = Callable[[Any], Any]
Policies: TypeAlias = Policy | Sequence[Policy] | Mapping[str, Policy]


def ready_for_game(policy: Any, rules: Rules, name: str) -> Policy:
    """The policy, ready to play the given game."""
    policy = as_callable(policy)
    if not callable(policy):
        raise BadInput(
            f"the policy of {name} must be callable, not {validation.shown(policy)}"
            + advice_on_policy(policy)
        )
    ready: Policy = policy.for_game(rules) if hasattr(policy, "for_game") else policy
    return ready


def by_seat(
    policies: Any, rules: Rules, without: int | None = None, taken: Collection[int] = ()
) -> dict[int, Policy]:
    """A ready policy for each seat, from one policy for all, a list, or a dict by name or seat.

    The seat `without` and the `taken` seats need none. A list may leave them out, and what it
    holds for them is ignored.
    """
    names, policies = player_names(rules), as_callable(policies)
    others = [seat for seat in range(rules.players) if seat != without]
    needed = [seat for seat in others if seat not in taken]
    is_collection = isinstance(policies, Mapping | Sequence) and not isinstance(policies, str)
    if is_table(policies) or not (is_collection or callable(policies)):
        raise BadInput(
            "policies must be a callable, or a list or dict of them, "
            f"not {validation.shown(policies)}" + advice_on_policy(policies)
        )
    if isinstance(policies, Mapping):
        validation.known_keys(
            "player", [k for k in policies if k not in range(rules.players)], names
        )
        given = {names.index(k) if k in names else k: policy for k, policy in policies.items()}
    elif callable(policies):
        given = dict.fromkeys(needed, policies)
    else:
        orders = {len(seats): seats for seats in (needed, others, range(rules.players))}
        if len(policies) not in orders:
            raise BadInput(f"need {len(needed)} policies, one for each player, not {len(policies)}")
        given = dict(zip(orders[len(policies)], policies, strict=True))
    if missing := [names[seat] for seat in needed if seat not in given]:
        raise BadInput(f"need {len(needed)} policies, but there is none for {missing[0]}")
    return {seat: ready_for_game(given[seat], rules, names[seat]) for seat in needed}


def one_hot(action: int, count: int) -> Array:
    """The probabilities of a sure action."""
    vector = np.zeros(count)
    vector[action] = 1
    return vector


def sample(probs: Array, draws: Any) -> Any:
    """Actions from [..., action] probabilities and [...] uniform draws."""
    return (np.cumsum(probs, axis=-1)[..., :-1] <= np.asarray(draws)[..., None]).sum(axis=-1)


def draw_action(probs: Sequence[float], draw: float) -> int:
    """`sample` for one list of probabilities, which plain Python does sooner."""
    return bisect_right(list(accumulate(probs[:-1])), draw)


def pure_table(states: States, actions: Any) -> Array:
    """The table, or [...] tables, that play the given [..., stage, state] actions."""
    actions = np.where(states.has_decision, actions, 0) + np.zeros(states.shape[:2], np.intp)
    table: Array = np.eye(states.rules.splits)[actions]
    return table


def most_likely(states: States, table: Array) -> Array:
    """The table of the most likely actions. A tie goes to the lowest action."""
    return pure_table(states, table.argmax(axis=-1))


def uniform_table(states: States) -> Array:
    """The table of players who choose at random."""
    return np.where(states.has_decision[:, None], 1 / states.rules.splits, pure_table(states, 0))


def with_seat(states: States, own: Array, others: Array, seat: int) -> Array:
    """The table, or [...] tables, in which one seat plays by `own`, and the rest by `others`."""
    return np.where((states.mover == seat)[..., None], own, others)


def situation(states: States, stage: int, state: int) -> Situation:
    """A row of a table, as its mover sees it."""
    observer = states.observer
    return observer.situation(int(states.mover[stage, state]), observer.unpack(state), stage)


def details_of(rules: Rules, where: Situation) -> str:
    """Everybody's health and records, where a state has them, as the end of a sentence."""
    details = ""
    if len(where.health) > 1:
        details += f" at health levels {', '.join(map(str, where.health))}"
    if where.records:
        names = [record_name(*record, rules.splits) for record in where.records]
        details += f" with the records {', '.join(names)}"
    return details


def in_words(rules: Rules, where: Situation, action: int) -> tuple[str, str]:
    """A decision's state and one of its actions, for people."""
    details = details_of(rules, where)
    if observer_of(rules).worlds > 1:
        details += f" in the world {where.world!r}"
    if where.offer is not None:
        offer = split_name(where.offer, rules.splits)
        answer = "reject" if action else "accept"
        if action and len(set(dynamics(rules).outcome[where.offer, 1:])) > 1:
            answer = f"give answer {action}"
        if where.health == (0,):
            details = f" while tired{details}"
        return f"when player_{where.proposer} offers {offer}{details}", answer
    role = "proposer"
    if len(where.health) == 1:
        role = "a healthy proposer" if where.health[0] else "a tired proposer"
    return f"as {role}{details}", f"choose {split_name(action, rules.splits)}"


class TablePolicy:
    """The policy in a table, for one seat or for all. It reads both observation forms."""

    keeps_no_state = True

    def __init__(self, rules: Rules, table: Array, seat: int | None = None) -> None:
        self.rules, self.table, self.seat = rules, table, seat

    def for_game(self, rules: Rules) -> "TablePolicy":
        """The same policy in another game that has no decisions which it does not know."""
        for field in ("players", "splits", "health_levels"):
            ours, theirs = getattr(self.rules, field), getattr(rules, field)
            if ours != theirs:
                raise BadInput(f"a policy for {field}={ours} cannot play with {field}={theirs}")
        own, observer = observer_of(self.rules), observer_of(rules)
        if own.worlds > 1 and own.world_names != observer.world_names:
            raise BadInput(
                f"a policy for the worlds {own.world_names} cannot play in {observer.world_names}"
            )
        known, met = (
            dynamics(game).has_decision.reshape(-1, rules.health_levels)
            for game in (self.rules, rules)
        )
        if (met > known).any() or observer.tracked != own.tracked:
            raise BadInput(
                "this policy is for a game with other decisions, or other effects of health"
            )
        if observer.stages > len(self.table):
            raise BadInput("a policy for the dictator game has no answer to an ultimatum")
        if self.rules.memory > rules.memory:
            raise BadInput("a policy that reads records cannot play with memory=0")
        table = self.table[: observer.stages]
        if rules.memory or observer.worlds > own.worlds:
            # It ignores the records and the world, or reads those that its own game has.
            proposer, health, records, world = observer.unpack(np.arange(observer.states))
            table = table[:, own.state(proposer, health, records[: own.remembered], world)]
        return TablePolicy(rules, table, self.seat)

    def require_seat(self, seat: int) -> None:
        """Refuse to play for another player."""
        if self.seat not in (None, seat):
            raise BadInput(f"this is the policy of player_{self.seat}, not of player_{seat}")

    def __call__(self, observation: Any) -> Array:
        observer = observer_of(self.rules)
        seat, position, stage = observer.decode(observation)
        self.require_seat(seat)
        if (seat == position.proposer) != (stage == 0):  # The player is idle.
            return one_hot(0, self.rules.splits)
        return np.array(self.table[stage, observer.state(*position)], float)


def seated(rules: Rules, table: Array) -> list[TablePolicy]:
    """A table as one policy for each seat."""
    return [TablePolicy(rules, table, seat) for seat in range(rules.players)]
