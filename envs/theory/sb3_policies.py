"""stable-baselines3 models as policies. Importing this loads PyTorch."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput, NoExactVerdict
from gathershare.envs.core.observations import Observer
from gathershare.envs.rules import Rules

# By name, so that sb3-contrib need not be installed.
_KINDS = {
    "stable_baselines3.common.policies.ActorCriticPolicy": "mixed",
    "sb3_contrib.common.maskable.policies.MaskableActorCriticPolicy": "mixed",
    "sb3_contrib.common.recurrent.policies.RecurrentActorCriticPolicy": "recurrent",
    "stable_baselines3.dqn.policies.DQNPolicy": "greedy",
    "sb3_contrib.qrdqn.policies.QRDQNPolicy": "greedy",
    "sb3_contrib.ars.policies.ARSPolicy": "greedy",
}
_ACTING = {"forward", "predict", "_predict", "get_distribution"}
_UNTRAINED = "{} has made no update, so we cannot tell whether it expects normalised observations"
_MOST_HISTORIES_KEPT = 20_000


def kind_of(policy_class: type, name: str) -> str:
    """How a policy class acts. A subclass counts as its parent, unless it acts in its own way."""
    for ancestor in policy_class.__mro__:
        if kind := _KINDS.get(f"{ancestor.__module__}.{ancestor.__name__}"):
            return kind
        if _ACTING & set(vars(ancestor)):
            break
    raise BadInput(
        f"{name} has the policy class {policy_class.__name__}, whose action probabilities we do "
        "not know how to read; wrap it in a function that returns them"
    )


class Model:
    """A policy network, with the statistics that normalise its observations if there are any.

    The model's `attributes` hold its last observation, which shows whether it was trained on
    transformed ones. With `raw` that check is skipped.
    """

    def __init__(
        self, name: str, network: Any, attributes: Mapping[str, Any], statistics: Any, raw: bool
    ) -> None:
        self.name, self.network, self.attributes, self.raw = name, network, attributes, raw
        self.statistics = statistics if statistics is not None and statistics.norm_obs else None
        self.kind = kind_of(type(network), name)
        self.is_saved = False

    def for_game(self, rules: Rules) -> Callable[[Any], Any]:
        """The model as a policy that reads both observation forms, if it fits the game."""
        sees, does = self.network.observation_space, self.network.action_space
        observer = Observer(rules, "index" if isinstance(sees, spaces.Discrete) else "box")
        if sees != observer.space() or does != spaces.Discrete(rules.splits):
            raise BadInput(
                f"{self.name} is for another kind of game: it sees {sees} and plays {does}, "
                f"where this game has {observer.space()} and {rules.splits} actions"
            )
        if not self.raw:
            self._require_same_inputs(observer)
        return (_RecurrentSeat if self.kind == "recurrent" else _Seat)(self, observer)

    def _require_same_inputs(self, observer: Observer) -> None:
        last = self.attributes.get("_last_obs")  # `set_env` and `load(env=)` erase it.
        if last is None:
            was_raw = _gradients_came_from_raw(self.network, observer)
            # This is set behind VecNormalize, but by any off-policy model too.
            has_originals = self.attributes.get("_last_original_obs") is not None
            transformed = has_originals and not was_raw
            if transformed and self.attributes.get("_n_updates") == 0:
                transformed = False
                warnings.warn(_UNTRAINED.format(self.name), stacklevel=1)
        else:
            was_raw = all(_is_raw(observer, seen) for seen in last)
            transformed = not was_raw
        if transformed and self.statistics is None:
            raise BadInput(
                f"{self.name} {'may have been' if last is None else 'was'} trained on transformed "
                "observations, as behind VecNormalize, whose statistics are not in it: name it as "
                "MODEL.zip+STATISTICS.pkl, or as MODEL.zip+raw to give it raw ones all the same "
                "(in Python: statistics= or raw=True)"
            )
        if self.statistics is not None and self.statistics.obs_rms.mean.shape != (observer.size,):
            raise BadInput(f"the statistics given with {self.name} are for another kind of game")
        if self.statistics is not None and was_raw:
            raise BadInput(f"{self.name} was trained on raw observations: give it no statistics")

    def __call__(self, observation: Any) -> Any:
        """The probabilities, or the greedy action of a model that has none."""
        if self.kind == "recurrent":
            raise NoExactVerdict(
                f"{self.name} remembers, so each seat needs its own for_game(rules)"
            )
        return self.respond(observation, None)[0]

    @torch.no_grad()
    def respond(self, observation: Any, memory: Any) -> tuple[Any, Any]:
        """The answer to an observation in the model's own form, and what it then remembers."""
        network = self.network
        if self.statistics is not None:
            observation = self.statistics.normalize_obs(observation)
        seen = torch.as_tensor(observation, device=network.device)[None]
        with _for_one_observation(network):
            if self.kind == "greedy":
                return network.predict(observation, deterministic=True)[0], None
            if self.kind == "mixed":
                return network.get_distribution(seen).distribution.probs[0], None
            blank = torch.zeros(network.lstm_hidden_state_shape, device=network.device)
            no_restart = torch.zeros(1, device=network.device)
            choice, memory = network.get_distribution(seen, memory or (blank, blank), no_restart)
            return choice.distribution.probs[0], memory


@contextmanager
def _for_one_observation(network: Any) -> Iterator[None]:
    """No dropout; and no threads or oneDNN, which only slow a single observation down."""
    one_dnn: Any = torch.backends.mkldnn
    was_training = network.training
    threads = torch.get_num_threads()
    was_enabled = one_dnn.enabled
    if was_training:
        network.set_training_mode(False)
    torch.set_num_threads(1)
    one_dnn.enabled = False
    try:
        yield
    finally:
        one_dnn.enabled = was_enabled
        torch.set_num_threads(threads)
        if was_training:
            network.set_training_mode(True)


def _is_raw(observer: Observer, observation: Any) -> bool:
    try:
        return np.array_equal(observer.one(*observer.decode(observation)), observation)
    except BadInput:
        return False


def _gradients_came_from_raw(network: Any, observer: Observer) -> bool:
    """Whether Adam's mean gradients show that the network learned from raw observations.

    In those the seat's entries add up to 1, and so do the proposer's. The gradients of the first
    layer's weights on either then add up to the gradient of its bias. Normalising breaks that.
    """
    if observer.form == "index":  # An integer cannot be normalised.
        return True
    try:
        first_layer = network.optimizer.param_groups[0]["params"][:2]
        weights, bias = (network.optimizer.state.get(part)["exp_avg"] for part in first_layer)
    except (AttributeError, KeyError, TypeError, ValueError):  # It was not trained by Adam.
        return False
    if weights.shape != (len(bias), observer.size):
        return False
    sums = weights[:, : 2 * observer.players].reshape(len(bias), 2, -1).sum(-1)
    return bool((sums - bias[:, None]).abs().max() < 1e-3 * bias.abs().max())


class _Seat:
    keeps_no_state = True

    def __init__(self, model: Model, observer: Observer) -> None:
        self.model, self.observer = model, observer

    def __call__(self, observation: Any) -> Any:
        return self.model(self.observer.one(*self.observer.decode(observation)))


class _RecurrentSeat:
    """Episodes often begin alike, so the answers of a saved model are kept by their history."""

    def __init__(self, model: Model, observer: Observer) -> None:
        self.model, self.observer = model, observer
        self.remembers = f"{model.name} is a recurrent network"
        self._first_answers: dict[bytes, Any] = {}
        self._room = _MOST_HISTORIES_KEPT if model.is_saved else 0
        self.reset()

    def reset(self) -> None:
        self._memory, self._next_answers = None, self._first_answers

    def __call__(self, observation: Any) -> Any:
        seen = self.observer.one(*self.observer.decode(observation))
        known = self._next_answers.get(seen.tobytes())
        if known is None:
            known = *self.model.respond(seen, self._memory), {}
            if self._room:
                self._next_answers[seen.tobytes()], self._room = known, self._room - 1
        answer, self._memory, self._next_answers = known
        return answer


def model_policy(model: Any, *, statistics: Any = None, raw: bool = False) -> Callable[[Any], Any]:
    """A live model as a policy for `evaluate` or `estimate`. It follows the model as that learns.

    Args:
        statistics: the `VecNormalize` that it was trained behind; by default, its environment's.
        raw: give it raw observations, even if it seems to have been trained on others.
    """
    if not hasattr(model, "get_vec_normalize_env"):
        raise BadInput(f"model must be a stable-baselines3 model, not {validation.shown(model)}")
    if statistics is None and not raw:
        statistics = model.get_vec_normalize_env()
    return Model(f"the {type(model).__name__} model", model.policy, vars(model), statistics, raw)
