"""The paper's two-player game, with the edits that some probes of `check` make to it.

Besides those of `_REWARD_EDITS`, a `Perturbation` may list these:

| edit | what it does |
|---|---|
| recorded | keeps the `TALLIES`. An edit of the rewards needs this one too |
| reversed | each seat is judged by the policy that the learner returned for the other |
| cue | in some rounds, exchanges the players' numbers in the observation, and the two actions |
| health | at a time limit, the final observation shows the opposite of the proposer's health |
| terminated | a time limit is shown as a termination |
| carried | after a time limit, the next episode starts where the last one stopped |
| flipped | with carried: it starts with the opposite health |
"""

import zlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gathershare.envs.arena.games import ArenaGame, ArenaGames
from gathershare.envs.core.arrays import Array
from gathershare.envs.theory.adapters import probabilities
from gathershare.envs.theory.policies import Policy, TablePolicy

if TYPE_CHECKING:
    from gathershare.envs.arena.arena import Arena

TALLIES = "checksum", "decisions", "kept"
"""A checksum of every action that the learner sends, idle players' too; how often seat 0 had food
to split; and how often it kept more."""

# Each takes [..., seat] rewards, and whether each was paid to the proposer, and at a termination.
_REWARD_EDITS: dict[str, Callable[[Array, Any, Any], Array]] = {
    "negated": lambda paid, proposes, ends: -paid,
    "traded": lambda paid, proposes, ends: paid[..., ::-1] + np.array([-4, 4]),
    "proposer": lambda paid, proposes, ends: np.where(proposes, -5 * paid, paid),
    "last": lambda paid, proposes, ends: np.where(ends, -5 * paid - 5, paid),
    "large": lambda paid, proposes, ends: np.where(paid >= 1, np.where(paid > 1, 1, 10), paid),
}
_PLAYERS_BITS, _HEALTH_BIT = 0b101, 0b010  # Of an index: the proposer, its health, the seat.
_EXCHANGED_BOX = [1, 0, 3, 2, 4]


def _exchanged(seen: Any, boxed: bool) -> Any:
    """Observations with the players' numbers exchanged."""
    return seen[..., _EXCHANGED_BOX] if boxed else seen ^ _PLAYERS_BITS


def _other_health(seen: Any, boxed: bool) -> Any:
    """Observations in which a healthy proposer is hungry, and a hungry one healthy."""
    return abs(seen - np.array([0, 0, 0, 0, 1], seen.dtype)) if boxed else seen ^ _HEALTH_BIT


def _edited_rewards(arena: "Arena", paid: Array, proposer: Any, terminated: Any) -> Array:
    """The rewards of a recorded round, whose split goes into the tallies."""
    decides = (proposer == 0) & (paid[..., 0] > 0)
    arena.tallies["decisions"].spend(int(decides.sum()))
    arena.tallies["kept"].spend(int((decides & (paid[..., 0] > paid[..., 1])).sum()))
    proposes, ends = np.asarray(proposer)[..., None] == (0, 1), np.asarray(terminated)[..., None]
    for edit in _REWARD_EDITS.keys() & arena.perturbation.edits:
        paid = _REWARD_EDITS[edit](paid, proposes, ends)
    return paid


def _chance_of_cue(game: "EditedGame | EditedGames") -> float:
    """It shows in half of all rounds, but never in an episode's first.

    So a learner that reads its observation only at a reset never sees it.
    """
    return 0.5 if game.horizon == "fixed" else 0.5 / game.rules.discount


def as_judged(policies: dict[int, Policy], edits: tuple[str, ...]) -> dict[int, Policy]:
    """The policies, by seat, that are judged in place of those which a learner returned."""
    if "reversed" in edits:
        return {1 - seat: _for_either_seat(policy) for seat, policy in policies.items()}
    if "cue" in edits:
        return {seat: _mean_over_cue(_for_either_seat(one)) for seat, one in policies.items()}
    return policies


def _for_either_seat(policy: Policy) -> Policy:
    return TablePolicy(policy.rules, policy.table) if isinstance(policy, TablePolicy) else policy


def _mean_over_cue(policy: Policy) -> Policy:
    """The mean of what a policy does, in unexchanged actions, with the cue and without it."""

    def mean(seen: Any) -> Array:
        both = seen, _exchanged(seen, np.ndim(seen) > 0)
        plain, cued = (probabilities(policy(one), 2, "the learner") for one in both)
        return np.asarray((plain + cued[::-1]) / 2)

    return mean


class EditedGame(ArenaGame):
    """One game, with edits."""

    _cue = False

    def reset(self, seed: int | None) -> None:
        edits = self.arena.perturbation.edits
        is_carried = self.truncated and "carried" in edits
        stopped_at = self.proposer, tuple(level ^ ("flipped" in edits) for level in self.health)
        super().reset(seed)
        self._cue = False
        if is_carried:
            self.proposer, self.health = stopped_at
        if self.arena.seated is not None:
            self._episode.edit = self._edited

    def observations(self) -> dict[str, Any]:
        return {name: self._edited(seen) for name, seen in super().observations().items()}

    def _edited(self, seen: Any) -> Any:
        boxed = isinstance(seen, np.ndarray)
        if self.truncated and "health" in self.arena.perturbation.edits:
            seen = _other_health(seen, boxed)
        return _exchanged(seen, boxed) if self._cue else seen

    def played(self, mover: int, action: int) -> int:
        action = super().played(mover, action)
        if self.arena.seated is not None and self.arena.tallies:
            chosen = [move for _, move in self._episode.moves.values()]
            self.arena.tallies["checksum"].spend(_checksum([self.arena.played, *chosen]))
        return action if self.arena.scripted[mover] else action ^ self._cue

    def _pass_on(self, rewards: list[float], terminated: bool | None = None) -> list[float]:
        assert self.last is not None
        edits = self.arena.perturbation.edits
        if "recorded" in edits:
            outcome = np.array(rewards), self.last.proposer, self.terminated
            rewards = _edited_rewards(self.arena, *outcome).tolist()
        if self.over and "terminated" in edits:
            self.terminated, self.truncated = True, False
        if "cue" in edits:
            self._cue = self.draw() < _chance_of_cue(self)
        return super()._pass_on(rewards, self.terminated)


class EditedGames(ArenaGames):
    """Many games, with edits."""

    def reset(self, seed: int | None) -> None:
        super().reset(seed)
        self._cue, self._other_health, self._carried = np.zeros((3, self.count), bool)

    def restart(self, done: Array) -> None:
        super().restart(done & ~self._carried)
        self.rounds[done] = 0
        if "flipped" in self.arena.perturbation.edits:
            self.health[:, done & self._carried] ^= 1
        self._cue, self._other_health = self._cue & ~done, self._other_health & ~done

    def observe_later(self, stage: Array | None = None) -> Callable[[], Array]:
        seen, boxed = super().observe_later(stage)(), self.observer.form == "box"
        seen[self._other_health] = _other_health(seen[self._other_health], boxed)
        seen[self._cue] = _exchanged(seen[self._cue], boxed)
        return seen.copy

    def played(self, stages: Array, actions: Array, moving: Array) -> Array:
        return super().played(stages, np.where(self._cue, 1 - actions, actions), moving)

    def settle(self, answers: Any = 0) -> tuple[Array, Array, Array]:
        edits, proposer = self.arena.perturbation.edits, self.proposer
        rewards, terminated, truncated = super().settle(answers)
        if "recorded" in edits:
            rewards = _edited_rewards(self.arena, rewards, proposer, terminated)
        ended = terminated | truncated
        self._other_health = truncated & ("health" in edits)
        self._carried = truncated & ("carried" in edits)
        if "terminated" in edits:
            terminated, truncated = ended, np.zeros_like(ended)
        if "cue" in edits:
            self._cue = self.rng.random(self.count) < _chance_of_cue(self)
        return rewards, terminated, truncated


def record_moves(env: Any, method: str, arena: "Arena") -> None:
    """Have each call of an environment's method add its actions to the arena's checksum.

    That is a sum, so the order in which different environments are stepped does not matter.
    """
    env._checksum = 0
    setattr(env, method, partial(_recorded_step, env, method, arena))


def _recorded_step(env: Any, method: str, arena: "Arena", actions: Any) -> Any:
    outcome = getattr(type(env), method)(env, actions)
    if actions is not None:  # In AEC, a finished player sends `None`.
        sent = [actions[k] for k in sorted(actions)] if isinstance(actions, Mapping) else actions
        env._checksum = _checksum(sent, env._checksum)
        arena.tallies["checksum"].spend(env._checksum)
    return outcome


def _checksum(actions: Any, so_far: int = 0) -> int:
    if isinstance(actions, list | tuple):  # Its entries may differ in shape.
        actions = np.concatenate([np.ravel(np.asarray(action)) for action in actions])
    return zlib.crc32(np.asarray(actions).astype(np.int64).tobytes(), so_far)
