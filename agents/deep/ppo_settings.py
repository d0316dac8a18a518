"""The settings that `ppo` and `jax_ppo` share."""

from dataclasses import dataclass

from gathershare.agents.learner import Algorithm, setting


@dataclass(frozen=True)
class PpoSettings(Algorithm):
    """Independent PPO, in which each seat learns on its own from the same games.

    Attributes:
        games, rollout_rounds: one update learns from this many games for this many rounds each.
        epochs, minibatches: the passes over a rollout, and the parts of each pass.
        hidden: the width of the one hidden layer of the policy, and of the value network.
        learning_rate: Adam's, at the start. It falls linearly to zero.
        gae_lambda: a low one leans on the critic, which is poor in a rare proposer's states.
        entropy_start, entropy_end: the entropy bonus, which falls geometrically. It keeps both
            offers in play until the responder has learned to answer each.
        max_cycles: the time limit of an episode, at which the value is bootstrapped.
    """

    games: int = 256
    rollout_rounds: int = 16
    epochs: int = 4
    minibatches: int = 2
    hidden: int = 16
    learning_rate: float = setting(0.01, "(0, inf)")
    gae_lambda: float = setting(0.9, "[0, 1]")
    clip_range: float = setting(0.2, "(0, inf)")
    entropy_start: float = setting(0.1, "(0, inf)")
    entropy_end: float = setting(0.003, "(0, inf)")
    max_cycles: int = 100

    def rollouts_in(self, budget: int) -> tuple[int, int, int]:
        """A rollout's games and rounds, and how many fit. A tiny budget gets a smaller one."""
        rollout_rounds = min(self.rollout_rounds, budget)
        games = min(self.games, budget // rollout_rounds)
        return games, rollout_rounds, budget // (games * rollout_rounds)
