"""Episodes played by any players, for estimates.

Rounds are weighted by γ^t until the weight is small. From then on it stays, and the episode ends
with the chance 1-γ a round. That is as unbiased as the random horizon, with far less variance.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules
from gathershare.envs.theory.adapters import probabilities
from gathershare.envs.theory.policies import Policy, draw_action

_LEAST_WEIGHT = 0.1


class Query(NamedTuple):
    """One observation that a seat was shown. `probs` is its answer, if it had a move."""

    seat: int
    stage: int
    state: int
    weight: float
    probs: list[float] | None


class Episodes(NamedTuple):
    """What happened in some episodes. The arrays are [episode, seat] discounted sums."""

    pay: Array
    turns: Array  # As a proposer with food.
    equal_splits: Array
    rounds: int  # In all of them.
    queries: list[list[Query]]  # Of the first few.


class Match:
    """Policies that play together. Each is shown one observation a round, as in the AEC view.

    With `every_step`, each sees both steps of an ultimatum, as in the parallel one.
    """

    def __init__(
        self, rules: Rules, players: Mapping[int, Policy], observation: str, every_step: bool
    ) -> None:
        self.players, self.every_step = players, every_step
        self.game = Game(rules, "fixed", 2**62, observation)
        self._has_food: list[bool] = self.game.dynamics.has_food.tolist()
        self._has_decision: list[bool] = self.game.dynamics.has_decision.tolist()
        self._rounds = 0
        self._sure: list[list[float]] = np.eye(rules.splits).tolist()

    def reset_players(self) -> None:
        """Call `reset()` on every player that has one."""
        for player in self.players.values():
            if hasattr(player, "reset"):
                player.reset()

    def answer(self, seat: int, observation: Any, has_move: bool) -> list[float] | None:
        """Show an observation. Returns the player's probabilities if it has a move."""
        try:
            output = self.players[seat](observation)
        except Exception:
            if has_move:
                raise
            return None  # A policy need not have an answer where it has no move.
        if not has_move:
            return None
        if type(output) is int and 0 <= output < len(self._sure):
            return self._sure[output]
        probs: list[float] = probabilities(output, len(self._sure), f"player_{seat}").tolist()
        return probs

    def play(self, seeds: Iterable[int], keep: int = 0) -> Episodes:
        """An episode for each seed, in which other players would meet the same draws.

        The queries of the first `keep` are kept.
        """
        kept: list[list[Query]] = [[] for _ in range(keep)]
        self._rounds = 0
        each = (self._episode(int(x), kept[k] if k < keep else None) for k, x in enumerate(seeds))
        sums = np.fromiter(each, np.dtype((float, (3, len(self.players)))))
        return Episodes(sums[:, 0], sums[:, 1], sums[:, 2], self._rounds, kept[: len(sums)])

    def _episode(self, seed: int, queries: list[Query] | None) -> list[list[float]]:
        game = self.game
        sums = pay, turns, equal_splits = [[0.0] * len(self.players) for _ in range(3)]
        weight = 1.0
        game.reset(seed)
        self.reset_players()
        while not game.over:
            proposer = game.proposer
            offer = self._step(proposer, weight, queries)
            if self._has_food[game.condition]:
                turns[proposer] += weight
                equal_splits[proposer] += weight * offer[0]
            game.propose(draw_action(offer, game.draw()))
            answer = 0
            if game.answered:
                answer = draw_action(self._step(1 - proposer, weight, queries), game.draw())
            for seat, share in enumerate(game.settle(answer).values()):
                pay[seat] += weight * share
            if weight * game.rules.discount >= _LEAST_WEIGHT:
                weight *= game.rules.discount
            elif game.draw() >= game.rules.discount:
                break
        self._rounds += game.rounds
        return sums

    def _step(self, mover: int, weight: float, queries: list[Query] | None) -> list[float]:
        """Show the game to whoever sees it now. Returns the mover's probabilities."""
        game, chosen = self.game, self._sure[0]
        counts = self._has_decision[game.condition]
        for seat in self.players if self.every_step or not game.answered else (mover,):
            probs = self.answer(seat, game.observe(game.names[seat]), counts and seat == mover)
            chosen = probs or chosen
            if queries is not None:
                state = game.observer.state(*game.position)
                queries.append(Query(seat, game.stage, state, weight, probs))
        return chosen
