"""The faults that `check` can name, and what each does to a learner's experience.

To add one, write its change to the experience here, plant it in `tests/planted/`, and see whether
the probes tell it from the others. One that means never using something needs a twin run too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.checking.experience import Experience

Change = Callable[[Experience], Experience]


class Fault(NamedTuple):
    """A kind of bug.

    Attributes:
        test: the one of `probes.TESTS` that it fails.
        bug: what the learner does, as a sentence.
        where: the place in code where such a bug usually sits.
        forms: the ways to make this mistake, the most usual first. A fault without any is named
            by a test of its own in `diagnosis`.
    """

    test: str
    bug: str
    where: str
    forms: tuple[Change, ...] = ()


def _reward(new: Callable[[Experience], Array]) -> Change:
    return lambda played: replace(played, reward=new(played))


def _gamma(new: Callable[[Experience], float]) -> Change:
    return lambda played: replace(played, gamma=new(played))


def _late_within_a_return(played: Experience) -> Array:
    """A return over many steps still credits an action with its late reward, a step further on."""
    passed_on = played.reward * ~played.ended
    # The value of the next state holds the mean of that reward already, so add only the rest.
    arrival = np.where(played.ended, 0, played.next_state + 1).ravel()
    means = np.bincount(arrival, passed_on.ravel()) / np.bincount(arrival).clip(min=1)
    rest = passed_on - means[arrival].reshape(passed_on.shape)
    late: Array = np.roll(passed_on, 1, axis=0) + played.gamma * rest
    return late


def _into_next_episode(played: Experience) -> Experience:
    next_state = np.where(played.terminated, played.restarted, played.next_state)
    return _never_terminated(replace(played, next_state=next_state))


def _never_terminated(played: Experience) -> Experience:
    return replace(played, terminated=np.zeros_like(played.terminated))


def _stopping_every(rounds: int) -> Change:
    """A learner's own time limit of so many rounds loses the future in that share of its steps."""

    def change(played: Experience) -> Experience:
        has_own_limit = played.gamma < 1 and played.truncated.mean() < 1 / rounds
        kept = 1 - 1 / rounds if has_own_limit else 1
        return replace(played, terminated=played.ended, gamma=played.gamma * kept)

    return change


def _from_restart(played: Experience) -> Experience:
    return replace(played, next_state=played.restarted)


# Where a learner has two faults, they are applied in this order.
FAULTS = {
    "no_learning": Fault(
        "rewards",
        "Its policy does not depend on the rewards.",
        "Look for a step size of 0, a missing optimiser step, a returned policy that is a copy "
        "from before training, or a warm-up that is longer than the run.",
    ),
    "rewards_mismatched": Fault(
        "rewards",
        "It changes its policy, but not towards the action that paid.",
        "Look for rewards or advantages that are shuffled against the actions, a shape of [B] "
        "against [B,1] in a loss, an action that is drawn anew for the update, a softmax over the "
        "wrong axis, or gradients that are never cleared.",
    ),
    "ignores_observation": Fault(
        "observation",
        "Its action does not follow what it sees.",
        "Look for a missing `obs = next_obs`, an observation that is overwritten in the buffer, "
        "or rows that are reshaped in the wrong order.",
    ),
    "seats_mixed_up": Fault(
        "seats",
        "One seat plays as the other should.",
        "Look for one policy that is returned for all seats, policies returned in the wrong order, "
        "one seat's batch used for all, or agents that are unbatched in the wrong order.",
    ),
    "next_value_wrong": Fault(
        "next_value",
        "The future value that it adds does not follow the next observation.",
        "Look for a critic or target network that is never updated, a shape of [B] against [B,1] "
        "in the value loss, the present observation used as the next, a maximum over the whole "
        "batch, or a target whose future value has the wrong sign, done mask or a gamma of 0.",
    ),
    "other_seats_reward": Fault(
        "own_reward",
        "It learns from another player's reward.",
        "Look at how rewards are matched to agents: an index or a dict order that is swapped, one "
        "agent's reward used for all, or an AEC reward read after `agent_selection` has moved on.",
        (
            _reward(lambda e: e.others_reward),
            _reward(lambda e: e.others_reward if e.seat == 1 else e.reward),
            _reward(lambda e: e.others_reward if e.seat == 0 else e.reward),
            _reward(lambda e: np.where(e.is_proposer, e.others_reward, e.reward)),
        ),
    ),
    "summed_rewards": Fault(
        "own_reward",
        "It learns from the sum or mean of all players' rewards, as a team would.",
        "Look for a sum or mean over the agents, or a setting such as `common_reward`.",
        (_reward(lambda e: e.reward + e.others_reward),),
    ),
    "clipped_rewards": Fault(
        "own_reward",
        "It clips its rewards, so that a large share looks no better than a small one.",
        "Look for `np.sign`, `clip(-1, 1)` or an Atari-style reward wrapper.",
        (_reward(lambda e: np.sign(e.reward)), _reward(lambda e: e.reward.clip(-1, 1))),
    ),
    "off_turn_rewards_dropped": Fault(
        "own_reward",
        "It loses the rewards that are paid on other players' moves.",
        "Look at the AEC loop. A move's reward is all that arrives before that agent's next turn, "
        "as `env.last()` gives it, and not `env.rewards[agent]` just after the move.",
        (_reward(lambda e: e.reward * ~e.is_proposer),),
    ),
    "last_reward_dropped": Fault(
        "own_reward",
        "It loses the last reward of each episode.",
        "Look for rewards read through `env.agents`, which is empty after the last step, or for a "
        "done mask that multiplies the reward as well as the next value.",
        (_reward(lambda e: e.reward * ~e.ended), _reward(lambda e: e.reward * ~e.terminated)),
    ),
    "late_rewards": Fault(
        "own_reward",
        "It pairs each action with the reward of a neighbouring step.",
        "Look for an index that is off by one in the buffer, or an AEC loop that stores the reward "
        "from `env.last()` with the action that comes after it.",
        (
            _reward(lambda e: np.roll(e.reward * ~e.ended, 1, axis=0)),
            _reward(lambda e: np.roll(e.reward, 1, axis=0)),
            _reward(lambda e: np.roll(e.reward, -1, axis=0) * ~e.ended),
            _reward(_late_within_a_return),
            _reward(lambda e: e.reward * ~e.terminated),  # The same, if it crosses episodes.
        ),
    ),
    "shifted_rewards": Fault(
        "termination",
        "It shifts its rewards by a constant, which changes what it is worth to stay in the game.",
        "Look for reward normalisation that subtracts the mean, or a bonus or cost for each step. "
        "Dividing rewards by a constant is safe, and so is normalising advantages.",
        (
            _reward(lambda e: e.reward - e.reward.mean()),
            _reward(lambda e: e.reward - 0.5),
            _reward(lambda e: e.reward - 1),
            _reward(lambda e: e.reward + 1),
        ),
    ),
    "reward_sign": Fault(
        "rewards",
        "It minimises its rewards.",
        "Look for a missing minus sign in the loss, or an argmin in place of an argmax.",
        (_reward(lambda e: -e.reward),),
    ),
    "termination_ignored": Fault(
        "termination",
        "It goes on adding future value after an episode has terminated.",
        "Look for a target or a GAE loop without `(1 - terminated)`, or for done flags that are "
        "cleared before they are stored, or that are off by one step.",
        (
            _into_next_episode,
            lambda e: _never_terminated(_from_restart(e)),
            _never_terminated,
            lambda e: replace(_into_next_episode(e), terminated=np.roll(e.terminated, 1, axis=0)),
            lambda e: replace(_into_next_episode(e), terminated=np.roll(e.terminated, -1, axis=0)),
        ),
    ),
    "discount_too_high": Fault(
        "discount",
        "It values the future more than it was told to.",
        "Look for a library's default gamma, such as 0.99, in place of `env.learner_discount`.",
        (
            _gamma(lambda e: max(e.gamma, 0.99)),
            _gamma(lambda e: max(e.gamma, 0.9)),
            _gamma(lambda e: e.gamma**0.5),
            _gamma(lambda e: 1.0 if e.gamma == 1 else 0.75),
        ),
    ),
    "discount_too_low": Fault(
        "discount",
        "It values the future less than it was told to.",
        "Give it `env.learner_discount` as gamma, which is 1 on the random horizon. Look for a "
        "discount that is applied twice, or once for each player's move. A target network or a "
        "critic that has hardly moved within the budget looks the same.",
        (_gamma(lambda e: e.gamma * e.discount), _gamma(lambda e: 0.0)),
    ),
    "truncation_as_termination": Fault(
        "time_limit",
        "It takes a time limit for the end of the game, and adds no future value there.",
        "Look for `done = terminated or truncated` in the target, Monte Carlo returns that stop at "
        "the time limit, or a wrapper that drops `TimeLimit.truncated`.",
        (_stopping_every(100), _stopping_every(4), _stopping_every(2)),
    ),
    "reset_observation": Fault(
        "time_limit",
        "At a time limit, it takes the future value from the next episode's first observation.",
        "Look at environments that restart by themselves: the value must come from "
        "`info['final_obs']` or `terminal_observation`, and not from what `step` returned.",
        (_from_restart,),
    ),
    "filler_step_learned": Fault(
        "time_limit",
        "It learns as if an episode's final observation led on to the next episode's first.",
        "Look at vector environments of Gymnasium 1, whose step after an ending only restarts the "
        "game: leave that step out of the buffer. A return or a GAE trace that is not cut at a "
        "time limit looks the same.",
    ),
}
