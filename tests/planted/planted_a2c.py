"""A2C with planted bugs. This family was held out while `check` was designed."""

import numpy as np
from planted_losses import critics_view, in_loss, policy_gradient, probabilities, value_errors
from planted_networks import Network, RMSprop
from planted_steps import Collector, advantages

STEPS = 5
VALUE_WEIGHT = 0.5


def a2c(make_env, rounds, seed, faults="", horizon="fixed", rate=0.007, separate=False):
    """One network gives two logits and a value. It learns from five-step returns, by RMSprop.

    Its step size is constant, and its advantages are not normalised.
    """
    games = Collector(make_env, 40, seed, faults, horizon, "box", separate)
    bugs, network = games.bugs, Network(games, 3, 0.01, RMSprop)
    actors_rows = np.arange(games.rows) * ("blind_actor" not in bugs)
    while games.steps_left:
        logits, values = network.outputs[actors_rows, :2], network.outputs[:, 2]
        chances = probabilities(logits, bugs)[:, 1]
        rows, derivatives = [], []
        for played in games.with_fillers(games.rollout(chances, STEPS), chances):
            shown = critics_view(played, bugs)
            gains = advantages(shown, values, 1, bugs).ravel()
            seen, critic_seen = played.seen.ravel(), shown.seen.ravel()
            by_logit = _actors_gradient(logits[seen], played.action.ravel(), gains, games)
            errors = value_errors(values[critic_seen], gains + values[critic_seen], bugs)
            rows += [actors_rows[seen], critic_seen]
            derivatives += [by_logit @ np.eye(3)[:2], np.outer(errors, [0, 0, VALUE_WEIGHT])]
        network.ascend(np.concatenate(rows), np.concatenate(derivatives), rate * bugs.learns)
    return games.policies(probabilities(network.outputs[actors_rows, :2], bugs)[:, 1])


def _actors_gradient(logits, action, gains, games):
    bugs = games.bugs
    if "resampled_action" in bugs:
        action = (games.rng.random(len(action)) < in_loss(logits, bugs)[:, 1]).astype(int)
    if "advantage_broadcast" in bugs and len(gains):
        gains = np.full(len(gains), gains.mean())
    return policy_gradient(logits, action, gains, bugs)
