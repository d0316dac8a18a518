"""One learner against a partner who learns too: how the two can meet, and one shared game.

Two training loops cannot share a game. They meet in turns instead: see `meeting_in_turns`.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from gathershare.agents.learner import Algorithm, Checkpoints, collect, evenly_spaced
from gathershare.envs.agent import Agent
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.envs.theory.tabulation import FEW_QUERIES


def how_they_meet(algorithm: Algorithm, partner: Algorithm) -> Literal["shared", "turns"] | None:
    """In one shared game, in turns, or not at all. The order of the two does not matter."""
    if algorithm.trains_jointly_with(partner):
        return "shared"
    if _is_closed(algorithm) or _is_closed(partner):
        return None
    return "shared" if algorithm.can_be_partner or partner.can_be_partner else "turns"


def _is_closed(algorithm: Algorithm) -> bool:
    """Whether it neither has agents to seat elsewhere, nor lets a partner into its own games."""
    return not algorithm.can_be_partner and not algorithm.plays_in_python


def require_can_meet(
    algorithm: Algorithm,
    partner: Algorithm,
    rules: Rules,
    names: tuple[str, str] = ("this learner", "that partner"),
) -> None:
    """Raise `BadInput` unless the two can learn side by side. `names` are theirs, for the error."""
    how = how_they_meet(algorithm, partner)
    if how is None:
        closed, other = names if _is_closed(algorithm) else reversed(names)
        raise BadInput(
            f"{closed} trains inside JAX, where {other} cannot learn beside it; "
            "give it a partner who does not learn, such as equal"
        )
    if how == "turns" and not hasattr(os, "mkfifo"):
        raise BadInput(
            f"{names[0]} and {names[1]} each run a training loop, and two loops can meet only on "
            "Linux or macOS"
        )
    if partner.needs_partner and rules.players > 2:
        raise BadInput(
            f"{names[1]} plays one seat, but a partner plays all {rules.players - 1} other seats"
        )
    algorithm.require_playable(rules)
    partner.require_playable(rules)


def train_with_partner(
    algorithm: Algorithm, partner: Algorithm, seat: int, arena: Arena, seed: int, checkpoints: int
) -> Checkpoints:
    """Train `algorithm` in one seat and `partner` in each other, in one shared game.

    The tables hold every seat.
    """
    rules = rules_of(arena)
    require_can_meet(algorithm, partner, rules)
    arena.add_to_record(meeting="shared")
    others = [k for k in range(rules.players) if k != seat]
    if algorithm.trains_jointly_with(partner):
        by_seat = [algorithm if k == seat else partner for k in range(rules.players)]
        return algorithm.learn_jointly(by_seat, arena, seed, checkpoints)
    if not algorithm.can_be_partner:
        return _train_in_loop(algorithm, partner, others, arena, seed, checkpoints)
    if not partner.can_be_partner:
        return _train_in_loop(partner, algorithm, [seat], arena, seed, checkpoints)
    with (
        partner.agents(rules, others, arena.budget, seed) as partners,
        algorithm.agents(rules, [seat], arena.budget, seed) as own,
    ):
        agents = dict(sorted((own | partners).items()))
        return collect(arena, train_agents(agents, arena, seed, checkpoints))


def train_agents(
    agents: Mapping[int, Agent], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Array]:
    """Let agents play out the budget. Yields their table at the start and at checkpoints."""
    seated = arena.seat(agents)
    env = arena("parallel", horizon="fixed", observation="index")
    ignored_actions = dict.fromkeys(env.possible_agents, 0)  # The seated agents choose.
    env.reset(seed=seed)
    for end in evenly_spaced(arena.budget, checkpoints):
        yield seated.table(queries=FEW_QUERIES)
        for _ in range((end - arena.played) * env.steps_per_round):
            if not env.agents:
                env.reset()
            env.step(ignored_actions)
    yield seated.table()


def _train_in_loop(
    loop: Algorithm,
    guest: Algorithm,
    guests_seats: Sequence[int],
    arena: Arena,
    seed: int,
    checkpoints: int,
) -> Checkpoints:
    """Train a learner that makes its own environments, with the guest's agents seated in them."""
    with guest.agents(rules_of(arena), guests_seats, arena.budget, seed) as agents:
        seated = arena.seat(agents)
        own_tables = loop.learn(arena, seed, checkpoints)
        found = collect(arena, (seated.table(own, FEW_QUERIES) for own in own_tables))
        found.tables[-1] = seated.table(found.tables[-1])
    return found
