"""Play in the terminal, then compare your choices with the best ones against that partner."""

import argparse
from collections import Counter
from contextlib import suppress

import numpy as np

from gathershare.envs import env
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.theory import policies as tables
from gathershare.envs.theory import responses
from gathershare.experiments.cli import game_flags
from gathershare.experiments.planning import parsing, players
from gathershare.experiments.reporting import terminal

Choices = Counter[tuple[int, int, int]]
"""How often each (stage, state, action) was chosen."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--partner", default="equilibrium", help=f"{players.HELP} (default equilibrium)"
    )
    parser.add_argument(
        "--run", type=int, default=0, help="which run of the partner's folder (default 0)"
    )
    game_flags.add_observation(parser, "a partner written in Python", default="box")
    parser.add_argument("--seat", type=int, default=0, help="your seat (default 0)")
    parser.add_argument("--rounds", default=20, help="how many rounds to play in all (default 20)")
    parser.add_argument(
        "--seed", type=int, default=0, help="the seed of the game's random draws (default 0)"
    )
    game_flags.add(parser)


def run(arguments: argparse.Namespace) -> None:
    source = players.find(arguments.partner, arguments.run)
    rules = game_flags.one_game(arguments, source.game)
    partner = source.players(rules)
    seat = validation.integer("seat", arguments.seat, 0, rules.players - 1)
    rounds = parsing.count("rounds", arguments.rounds, None)
    seed = arguments.seed
    validation.integer("seed", seed, 0)
    states = states_of(rules)
    table = players.table_of(states, partner, arguments.observation, without=seat)

    hunger = (
        f"A player who gets less than {rules.threshold:.4g} loses health, and without health it "
        "gathers nothing. "
    )
    terminal.show(
        f"Game: {terminal.describe(rules)}",
        f"You are player_{seat}. Each round one player gathers food and splits it. "
        f"{hunger if rules.variant is None else ''}After each round the game ends with "
        f"probability {1 - rules.discount:.4g}. Type q to quit.",
    )
    choices: Choices = Counter()
    with suppress(KeyboardInterrupt, EOFError):
        _play(states, table, seat, rounds, seed, choices)
    print()
    _compare(states, table, seat, choices)


def _play(states: States, table: Array, seat: int, rounds: int, seed: int, made: Choices) -> None:
    rng = np.random.default_rng([seed, 1])
    observer = states.observer
    game = env(states.rules, render_mode="ansi")
    game.reset(seed=seed)
    moves = 0
    total = rounds * states.rules.players
    while True:
        observation, _, over, _, _ = game.last()
        mover, position, stage = observer.decode(observation)
        proposer = position.proposer
        state = observer.state(*position)
        # Show each round once: as it begins or, if the person is to answer, with the offer.
        answering = observer.answered and proposer != seat and not over and moves < total
        if mover == (seat if answering else proposer):
            print(f"\n{game.render()}")
        if moves == total:
            return
        if over:
            print("\nA new game begins.")
            game.reset()
            continue
        if mover == seat == states.mover[stage, state] and states.has_decision[state]:
            action = _ask(states, stage, state)
            made[stage, state, action] += 1
        else:
            action = int(tables.sample(table[stage, state], rng.random()))
        game.step(action)
        moves += 1


def _ask(states: States, stage: int, state: int) -> int:
    """The person's action. Quitting is the end of input."""
    splits = states.rules.splits
    if stage:
        keys = {str(k): k for k in range(splits)} | {"a": 0, "r": 1}
        prompt = _answers_in_words(states, stage, state)
    else:
        keys = {str(k): k for k in range(splits)} | {"e": 0, "u": splits - 1}
        proposer = states.proposer[state]
        kept, given = states.pay[state, :, proposer], states.pay[state, :, proposer - 1]
        prompt = "; ".join(f"{k} keep {kept[k]:.3g}, give {given[k]:.3g}" for k in range(splits))
    while (key := input(f"Your move ({prompt}): ").strip().lower()) not in keys:
        if key in ("q", "quit"):
            raise EOFError
        print(f"Type a number from 0 to {max(keys.values())}, or q to quit.")
    return keys[key]


def _answers_in_words(states: States, stage: int, state: int) -> str:
    """In the paper's game an offer is accepted or rejected. A variant may pay each answer apart."""
    if states.rules.variant is None:
        return "0 accept, 1 reject"
    proposer, responder = states.proposer[state], states.mover[stage, state]
    pays = states.pay[state, states.outcome[stage - 1]]
    return "; ".join(
        f"{answer} you get {pay[responder]:.3g}, the other {pay[proposer]:.3g}"
        for answer, pay in enumerate(pays)
    )


def _compare(states: States, table: Array, seat: int, choices: Choices) -> None:
    if not choices:
        print("You made no choices to compare with the best response.")
        return
    best = responses.best_response(states, table, seat)
    worth = responses.action_values(states, best.table, best.values, seat)
    tie = responses.tolerance(states, best.values)
    rows = []
    agreed = 0
    for (stage, state, action), times in sorted(choices.items()):
        where = tables.situation(states, stage, state)
        cost = worth[stage, state].max() - worth[stage, state, action]
        place, yours = tables.in_words(states.rules, where, action)
        better = tables.in_words(states.rules, where, int(worth[stage, state].argmax()))[1]
        agreed += times * (cost <= tie)
        advice = ("the same", "0") if cost <= tie else (better, f"{cost:.4g}")
        rows.append([place, yours, str(times), *advice])
    terminal.show(
        f"{agreed} of your {choices.total()} choices were a best response to this partner. The "
        "cost is the food that you could expect to lose each time by choosing as you did.",
        terminal.Table(["where", "you", "times", "best response", "cost"], rows),
    )
