"""The planted bugs in the losses of an actor and of its critic."""

import numpy as np

ENTROPY = 0.01


def softmax(logits, axis=1):
    powers = np.exp(logits - logits.max(axis, keepdims=True))
    return powers / powers.sum(axis, keepdims=True)


def probabilities(logits, bugs):
    """Those with which the actor plays."""
    return softmax(softmax(logits)) if "softmax_twice" in bugs else softmax(logits)


def in_loss(logits, bugs):
    """The probabilities as the loss works them out."""
    return softmax(logits, 0) if "softmax_over_batch" in bugs else probabilities(logits, bugs)


def policy_gradient(logits, action, gains, bugs):
    """The derivatives of gains × log(chance of the action) + entropy by [sample, action] logits."""
    chances = in_loss(logits, bugs)
    if "policy_loss_sign" in bugs:
        gains = -gains
    by_log = gains[:, None] * np.eye(2)[action]
    entropy = -ENTROPY if "entropy_sign" in bugs else ENTROPY
    by_log -= entropy * chances * np.log(chances + 1e-12)
    axis = 0 if "softmax_over_batch" in bugs else 1
    by_logit = by_log - chances * by_log.sum(axis, keepdims=True)
    if "softmax_twice" in bugs:
        once = softmax(logits)
        by_logit = once * (by_logit - (once * by_logit).sum(1, keepdims=True))
    return by_logit


def value_errors(values, returns, bugs):
    """What the critic has to learn of each sample."""
    if "value_broadcast" in bugs:
        returns = returns.mean()
    if "advantage_as_return" in bugs:
        returns = returns - values
    if "value_loss_sign" in bugs:
        return values - returns
    return (returns - values) * ("frozen_critic" not in bugs)


def critics_view(played, bugs):
    """The rollout with the observations that the critic is given."""
    if "critic_rows_reordered" not in bugs:
        return played
    seen, ahead = (rows.swapaxes(1, 2).reshape(rows.shape) for rows in (played.seen, played.ahead))
    return played._replace(seen=seen, ahead=ahead)
