"""A stable-baselines3 model file as a policy. Loading one runs the pickled code inside it."""

from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer, stage_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policy


class ModelFile:
    """The action probabilities of a PPO or A2C model, or the greedy action of a DQN."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            data, parameters, _ = load_from_zip_file(path, device="cpu")
            assert data is not None, "it has no model data"
            self.network = data["policy_class"](
                data["observation_space"],
                data["action_space"],
                lambda _: 0.0,
                **data["policy_kwargs"],
            )
            self.network.load_state_dict(parameters["policy"])
        except Exception as error:
            raise BadInput(f"{path} is not a stable-baselines3 model: {error}") from error
        self.network.set_training_mode(False)

    def for_game(self, rules: Rules) -> Policy:
        """The model as a policy that reads both observation forms, if it fits the game."""
        sees, does = self.network.observation_space, self.network.action_space
        observer = Observer(rules, "index" if isinstance(sees, spaces.Discrete) else "box")
        if sees != observer.space() or does != spaces.Discrete(rules.splits):
            raise BadInput(
                f"{self.path} is for another kind of game: it sees {sees} and plays {does}, "
                f"where this game has {observer.space()} and {rules.splits} actions"
            )

        def policy(observation: Any) -> Any:
            seat, proposer, health, offer = observer.read(observation)
            return self(observer.one(seat, proposer, health, stage_of(offer)))

        return policy

    @torch.no_grad()
    def __call__(self, observation: Any) -> Any:
        if not isinstance(self.network, ActorCriticPolicy):
            return self.network.predict(observation, deterministic=True)[0]
        choice: Any = self.network.get_distribution(self.network.obs_to_tensor(observation)[0])
        return choice.distribution.probs[0]
