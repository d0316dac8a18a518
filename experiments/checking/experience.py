"""What a learner meets in a probe, and which split that experience makes look better.

A fault changes what a learner takes to have happened. So we play a probe at random, change the
experience as the fault would, and run value iteration on it. That predicts the faulty choice.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.experiments.checking.probes import SCRIPTS
from gathershare.experiments.plan import Task

_GAMES, _STEPS = 100, 100
_STATES = 4  # Who proposes, and whether it is healthy.
_SELFISH_MOVE = _STATES


@dataclass(frozen=True)
class Experience:
    """One seat's transitions. The arrays are indexed [step, game].

    Attributes:
        seat: the learner's.
        decision: the state in which it has food to split.
        discount: the game's, per round.
        gamma: the discount that the learner applies at each step.
        others_reward: what the partner was paid.
        is_proposer: whether the learner was.
        next_state: the state that followed, before any restart.
        restarted: the same, but after the restart if the episode ended.
        sweeps: of value iteration. A slow learner is modelled by few of them.
    """

    seat: int
    decision: int
    discount: float
    gamma: float
    state: Array
    split: Array
    reward: Array
    others_reward: Array
    is_proposer: Array
    next_state: Array
    restarted: Array
    terminated: Array
    truncated: Array
    sweeps: int = 30

    @property
    def ended(self) -> Array:
        """Whether the step was the last of its episode."""
        ended: Array = self.terminated | self.truncated
        return ended


@lru_cache(maxsize=64)
def random_play(probe: Task, horizon: str) -> Experience:
    """The experience of a learner that acts at random."""
    assert probe.partner is not None
    seat, states = probe.partner.learners_seat, states_of(probe.rules)
    partners = {1 - seat: SCRIPTS[probe.partner.name]}
    make_env = Arena(probe.rules, _GAMES * _STEPS, partners, 0, probe.perturbation)
    env = make_env("batched", games=_GAMES, horizon=horizon, observation="index")
    actions = np.random.default_rng(0).integers(2, size=(_STEPS, _GAMES, 2))
    first, _ = env.reset(seed=1)  # With the seed of the actions, the two would be correlated.
    seen, rewards, terminated, truncated, infos = zip(*map(env.step, actions), strict=True)

    def state_in(observations: list[Array]) -> Array:
        state: Array = np.array(observations)[..., seat] // 2
        return state

    state = state_in([first, *seen[:-1]])
    return Experience(
        seat=seat,
        decision=int(states.start[seat]),
        discount=probe.rules.discount,
        gamma=env.learner_discount,
        state=state,
        split=make_env.perturbation.split(actions[..., seat]),
        reward=np.array(rewards)[..., seat],
        others_reward=np.array(rewards)[..., 1 - seat],
        is_proposer=states.proposer[state] == seat,
        next_state=state_in([info["final_obs"] for info in infos]),
        restarted=state_in(list(seen)),
        terminated=np.array(terminated),
        truncated=np.array(truncated),
    )


def margin(played: Experience) -> float:
    """Q(equal split) - Q(selfish split), in units of the noise in a TD target.

    It is above 0 where the experience favours sharing, and near 0 where it is a tie.
    """
    reward, next_state = played.reward.ravel(), played.next_state.ravel()
    weight = played.gamma * ~played.terminated.ravel()
    # Only the decision has two moves that differ. The selfish one gets an extra row.
    deciding = played.state.ravel() == played.decision
    move = np.where(deciding & (played.split.ravel() == 1), _SELFISH_MOVE, played.state.ravel())
    moves = _STATES + 1

    visits = np.bincount(move, minlength=moves).clip(min=1)
    mean_reward = np.bincount(move, reward, moves) / visits
    weights = np.bincount(move * _STATES + next_state, weight, moves * _STATES)
    leads_to = weights.reshape(moves, _STATES) / visits[:, None]

    q, values = mean_reward, np.zeros(_STATES)
    for _ in range(played.sweeps):
        values = q[:_STATES].copy()
        values[played.decision] = max(q[played.decision], q[_SELFISH_MOVE])
        q = mean_reward + leads_to @ values

    errors = (reward + weight * values[next_state] - q[move])[deciding]
    # Even without noise, no learner tells apart values that differ by little for their size.
    least_noise = 0.02 + 0.2 * np.abs(mean_reward[[played.decision, _SELFISH_MOVE]]).mean()
    return float((q[played.decision] - q[_SELFISH_MOVE]) / np.hypot(errors.std(), least_noise))
