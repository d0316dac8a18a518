"""stable-baselines3 models: saved ones, and verdicts in training. Importing this loads PyTorch."""

import pickle
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.policies import Policy
from gathershare.envs.theory.sb3_policies import Model, kind_of, model_policy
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


def from_file(path: Path, statistics: Path | None = None, raw: bool = False) -> Model:
    """A saved model, with the file that `VecNormalize.save` wrote if it was trained behind one.

    Loading runs the pickled code inside both.
    """
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it has no model data"
        policy_class = data["policy_class"]
    except Exception as error:
        raise BadInput(f"{path} is not a stable-baselines3 model: {error}") from error
    kind_of(policy_class, str(path))
    arguments = [data["observation_space"], data["action_space"]]
    if "ARS" not in policy_class.__name__:  # It alone takes no schedule for a learning rate.
        arguments.append(lambda _: 0.0)
    try:
        network = policy_class(*arguments, **data["policy_kwargs"])
        network.load_state_dict(parameters["policy"])
    except Exception as error:
        raise BadInput(f"cannot rebuild the network in {path}: {error}") from error
    with suppress(AttributeError, KeyError, ValueError):  # This shows what it was trained on.
        network.optimizer.load_state_dict(parameters["policy.optimizer"])
    network.set_training_mode(False)
    model = Model(str(path), network, data, statistics and _statistics_in(statistics), raw)
    model.is_saved = True
    return model


def _statistics_in(path: Path) -> VecNormalize:
    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:
        raise BadInput(f"cannot read VecNormalize's statistics from {path}: {error}") from error
    if not isinstance(statistics, VecNormalize):
        raise BadInput(f"{path} is not a file that VecNormalize.save wrote")
    return statistics
