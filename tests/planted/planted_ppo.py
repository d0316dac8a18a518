"""PPO with planted bugs."""

import numpy as np
from planted_losses import critics_view, in_loss, policy_gradient, probabilities, value_errors
from planted_networks import Network
from planted_steps import Collector, advantages

CLIP = 0.2
EPOCHS = 2
MINIBATCHES = 2


def ppo(make_env, rounds, seed, faults="", horizon="fixed", rate=0.008, separate=False):
    """An actor and a critic with GAE and normalised advantages, on box observations."""
    games = Collector(make_env, 64, seed, faults, horizon, "box", separate)
    bugs, rng = games.bugs, games.rng
    actor = Network(games, 2, 0.002, blind="blind_actor" in bugs)
    critic = Network(games, 1, 0.05)
    while games.steps_left:
        step = rate * make_env.rounds_left / rounds
        old_logits = actor.outputs
        seen, action, gains, critic_seen, returns = _samples(games, actor, critic)
        for _ in range(EPOCHS):
            for batch in np.array_split(rng.permutation(len(seen)), MINIBATCHES):
                rows = seen[batch]
                logits = actor.outputs[rows], old_logits[rows]
                gradient = _surrogate_gradient(*logits, action[batch], gains[batch], bugs, rng)
                actor.ascend(rows, gradient, step * bugs.learns)
                rows = critic_seen[batch]
                errors = value_errors(critic.outputs[rows, 0], returns[batch], bugs)
                critic.ascend(rows, errors[:, None], 4 * step)
    return games.policies(probabilities(actor.outputs, bugs)[:, 1])


def _samples(games, actor, critic):
    """Play a rollout. Returns flat observations, actions, advantages, and the critic's data."""
    chances, values = probabilities(actor.outputs, games.bugs)[:, 1], critic.outputs[:, 0]
    parts = []
    for played in games.with_fillers(games.rollout(chances, 8), chances):
        shown = critics_view(played, games.bugs)
        gains = advantages(shown, values, 0.9, games.bugs)
        columns = played.seen, played.action, gains, shown.seen, gains + values[shown.seen]
        parts.append([column.ravel() for column in columns])
    return map(np.concatenate, zip(*parts, strict=True))


def _surrogate_gradient(logits, old_logits, action, gains, bugs, rng):
    """The derivatives of the clipped objective by the logits."""
    samples = np.arange(len(action))
    now = in_loss(logits, bugs)
    before = (now if "ratio_always_one" in bugs else in_loss(old_logits, bugs))[samples, action]
    if "resampled_action" in bugs:
        action = (rng.random(len(action)) < now[:, 1]).astype(int)
    ratio = now[samples, action] / (before + 1e-12)
    if "advantage_broadcast" in bugs:
        gains = np.full(len(gains), gains.mean())
    else:
        gains = (gains - gains.mean()) / (gains.std() + 1e-8)
    if "ratio_inverted" in bugs:
        ratio = 1 / (ratio + 1e-12)
    unclipped = np.where(gains > 0, ratio < 1 + CLIP, ratio > 1 - CLIP)
    if "clip_without_min" in bugs:
        unclipped = abs(ratio - 1) < CLIP
    if "surrogate_clipped" in bugs:
        unclipped = ratio * gains < 1 + CLIP
    if "ratio_inverted" in bugs:  # This ratio falls as the action's log-probability rises.
        gains = -gains
    return policy_gradient(logits, action, unclipped * ratio * gains, bugs)
