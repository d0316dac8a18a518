"""Exact verdicts on stable-baselines3 models as they train. Importing this loads PyTorch."""

from collections.abc import Sequence

from stable_baselines3.common.callbacks import BaseCallback

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.policies import Policy
from gathershare.envs.theory.sb3_policies import model_policy
from gathershare.envs.theory.verdict import evaluate

__all__ = ["VerdictCallback", "model_policy"]


class VerdictCallback(BaseCallback):
    """Logs `exact/nash_conv`, and each seat's `exact/generosity_i`, `value_i` and `gain_i`.

    Args:
        policies: one for each seat, with `None` where the model that is training plays.
        every: the least number of timesteps between two verdicts.
    """

    def __init__(self, rules: Rules, policies: Sequence[Policy | None], every: int = 1000) -> None:
        super().__init__()
        self.rules = checked(rules)
        self.policies = list(policies)
        if not any(policy is None for policy in self.policies):
            raise BadInput("policies needs None in the seat of the model that is training")
        self.every = validation.integer("every", every, 1)
        self._due = 0

    def _on_training_start(self) -> None:
        self._due = 0

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        if self.num_timesteps >= self._due:
            self._due = self.num_timesteps + self.every
            self._record()

    def _on_training_end(self) -> None:
        self._record()  # The last update comes after SB3 has last written its log.
        self.logger.dump(self.num_timesteps)

    def _record(self) -> None:
        own = model_policy(self.model)
        verdict = evaluate(self.rules, [own if seat is None else seat for seat in self.policies])
        self.logger.record("exact/nash_conv", verdict.nash_conv)
        for seat in range(self.rules.players):
            self.logger.record(f"exact/generosity_{seat}", verdict.generosity[seat])
            self.logger.record(f"exact/value_{seat}", verdict.values[seat])
            self.logger.record(f"exact/gain_{seat}", verdict.gains[seat])
