"""What pure policies do, in words, and whether the name of a phase can say it."""

from collections import defaultdict

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.core.tables import OTHER
from gathershare.envs.core.words import split_name
from gathershare.envs.theory.policies import details_of, situation
from gathershare.envs.theory.values import state_visits


def _moves_made(states: States, table: Array) -> dict[int, tuple[int, int]]:
    """The split and the answer, by state, at each decision to which play comes."""
    actions = table.argmax(axis=-1)
    is_met = state_visits(states, table) > 1e-12
    moves = {}
    for state in np.flatnonzero(states.has_decision & is_met).tolist():
        split = int(actions[0, state])
        moves[state] = split, int(actions[1 + split, state]) if states.observer.answered else 0
    return moves


def misfit(states: States, table: Array) -> str | None:
    """Why no phase describes this play, as a clause. `None` if one does."""
    moves = _moves_made(states, table)
    with_food = [state for state in moves if states.has_food[state]]
    if not with_food:
        return "nobody ever has food to share"
    to_others = states.dynamics.pay[states.condition[with_food], : states.rules.splits, OTHER]
    if (to_others.max(axis=1) > to_others[:, 0] + 1e-9 * states.dynamics.scale).any():
        return "split 0, which counts as the equal one, is not the most generous offer"
    if any(answer for _, answer in moves.values()):
        return "offers are rejected in play"
    for seat in range(states.rules.players):
        is_equal = {moves[state][0] == 0 for state in with_food if states.proposer[state] == seat}
        if len(is_equal) > 1:
            return f"player_{seat} splits equally in some states and not in others"
    return None


def play(states: States, table: Array) -> tuple[str, ...]:
    """Short sentences on what is done wherever play comes."""
    by_turn: dict[tuple[int, int], dict[int, str]] = defaultdict(dict)
    for state, (split, answer) in _moves_made(states, table).items():
        if states.has_food[state] or split or answer:
            turn = int(states.world[state]), int(states.proposer[state])
            by_turn[turn][state] = _move_in_words(states, state, split, answer)

    who: dict[tuple[int, str], list[int]] = defaultdict(list)
    for (world, seat), moves in by_turn.items():
        said = list(dict.fromkeys(moves.values()))
        if len(said) > 1:
            said = [move + _when(states, state) for state, move in moves.items()]
        for move in said:
            who[world, move].append(seat)
    return tuple(_sentence(states, world, seats, move) for (world, move), seats in who.items())


def _move_in_words(states: States, state: int, split: int, answer: int) -> str:
    splits = states.rules.splits
    words = f"chooses {split_name(split, splits)}"
    if not states.has_food[state]:
        words += " of no food"
    if answer:
        words += " and is rejected" if splits == 2 else f" and gets answer {answer}"
    return words


def _when(states: States, state: int) -> str:
    where = situation(states, 0, state)
    if len(where.health) > 1:
        return details_of(states.rules, where)
    return (" when healthy" if where.health[0] else " when tired") + details_of(states.rules, where)


def _sentence(states: States, world: int, seats: list[int], move: str) -> str:
    names = [f"player_{seat}" for seat in seats]
    subject = names[0] if len(names) == 1 else f"each of {', '.join(names)}"
    if len(seats) == states.rules.players:
        subject = "everybody"
    if states.observer.worlds == 1:
        return f"{subject} {move}"
    return f"in the world {states.observer.world_names[world]!r}, {subject} {move}"
