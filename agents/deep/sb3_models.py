"""Saved stable-baselines3 models as policies. Loading a file runs the pickled code inside it."""

import pickle
from pathlib import Path

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from gathershare.envs.core.errors import BadInput
from gathershare.envs.theory.sb3_policies import Model, kind_of


def from_file(path: Path, statistics: Path | None = None, raw: bool = False) -> Model:
    """A saved model, with the file that `VecNormalize.save` wrote if it was trained behind one."""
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
