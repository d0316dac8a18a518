"""What people naturally give as a policy, or return from one: read, or refused with the way out.

Nothing here imports a library before it meets one of that library's objects.
"""

import sys
import warnings
from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput

_SUM_TOLERANCE = 1e-5
_HALF_PRECISION_TOLERANCE = {"float16": 2**-9, "bfloat16": 2**-6}
_TWO_READINGS = (
    "a policy returned a pair that begins with an integer, such as (1, 0) or (1, 0.0), which was "
    "read as the probabilities of actions 0 and 1. If that is an action with its log-probability "
    "or a state, the opposite action was judged: return the action alone. For probabilities, "
    "return two floats."
)


def as_callable(policy: Any) -> Any:
    """A stable-baselines3 model or a PyTorch network as a policy. Anything else is unchanged.

    A `ModuleList` or `ModuleDict` without a `forward` of its own holds seats: a list or a dict.
    """
    if _is_instance(policy, "stable_baselines3.common.base_class", "BaseAlgorithm"):
        from gathershare.envs.theory.sb3_policies import model_policy

        return model_policy(policy)
    if _is_instance(policy, "stable_baselines3.common.policies", "BasePolicy"):
        raise BadInput("give the stable-baselines3 model itself as the policy, not model.policy")
    if not _is_instance(policy, "torch.nn", "Module") or hasattr(policy, "for_game"):
        return policy
    nn = sys.modules["torch.nn"]
    if type(policy).forward is nn.Module.forward:
        if isinstance(policy, nn.ModuleList):
            return list(policy)
        if isinstance(policy, nn.ModuleDict):  # Its keys can only be strings.
            return {int(key) if key.isdecimal() else key: own for key, own in policy.items()}
    return _Network(policy)


def _is_instance(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


class _Network:
    """A PyTorch module, given its observation in the first form that it accepts."""

    def __init__(self, module: Any) -> None:
        self._module = module
        self._accepted_form: Callable[[Any], Any] | None = None
        for hook in ("reset", "remembers"):
            if hasattr(module, hook):
                setattr(self, hook, getattr(module, hook))

    def __call__(self, observation: Any) -> Any:
        if self._accepted_form is not None:
            return self._module(self._accepted_form(observation))
        errors = []
        forms: list[Any] = [lambda seen: seen, self._tensor, lambda seen: self._tensor(seen)[None]]
        for form in forms:
            try:
                output = self._module(form(observation))
            except Exception as error:
                errors.append(error)
            else:
                self._accepted_form = form
                return output
        raise BadInput(
            f"the {type(self._module).__name__} network cannot read an observation of shape "
            f"{np.shape(observation)} ({' '.join(str(errors[1]).split())[:120]}); wrap it in a "
            "function that prepares its input, as in lambda seen: network(torch.as_tensor(seen))"
        ) from errors[1]

    def _tensor(self, observation: Any) -> Any:
        tensor = sys.modules["torch"].as_tensor(observation)
        weights = next(self._module.parameters(), tensor)
        return tensor.to(weights if tensor.is_floating_point() else weights.device)


def is_table(value: Any) -> bool:
    """Whether it holds numbers, as a Q table does, where policies were expected."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return bool(value) and (isinstance(value[0], Number) or is_table(value[0]))
    return bool(getattr(value, "shape", ())) and not callable(value)


def advice_on_policy(value: Any) -> str:
    """The end of an error about something that is no policy: what to give instead, if we know."""
    if value is None:
        return "; return or yield a function from an observation to an action"
    if is_table(value):
        return "; for a Q table, give lambda seen: int(np.argmax(q[seen])), with index observations"
    methods = ("policy", "predict", "act", "get_action", "compute_single_action")
    for method in methods:
        if callable(getattr(value, method, None)):
            return f"; give a function that calls its {method}() without exploring"
    return ""


def probabilities(output: Any, count: int, name: str) -> Array:
    """What the policy of the named player returned, as [count] probabilities."""
    answer = output
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
        answer = answer[0]  # An action and no recurrent state, as from SB3's `predict`.
    if "Categorical" in type(answer).__name__:
        answer = getattr(answer, "probs", answer)
    array = _as_array(answer)
    if array.size == 1 and array.dtype.kind in "iu" and 0 <= array.item() < count:
        return np.bincount([array.item()], [1.0], count)  # 1 for that action, and 0 for the rest.
    if array.shape in ((count,), (1, count)) and array.dtype.kind in "iuf":
        vector: Array = array.astype(float).ravel()
        total = float(vector.sum())
        if vector.min() >= 0 and (abs(total - 1) <= _SUM_TOLERANCE or _is_rounded(answer, total)):
            if _starts_with_an_action(answer):
                warnings.warn(_TWO_READINGS, stacklevel=1)
            return vector / total
    raise BadInput(
        f"the policy of {name} returned {validation.shown(output)}, which is neither an action "
        f"(an integer from 0 to {count - 1}) nor {count} probabilities that add up to 1"
        + _advice_on_output(answer, array, count)
    )


def _as_array(value: Any) -> Array:
    """Any library's numbers as a NumPy array. What holds no numbers becomes an array of `None`."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        if _dtype_name(value) == "bfloat16":  # NumPy has no such type.
            value = value.float()
    try:
        array = np.asarray(value)
        return array.astype(float) if array.dtype.kind == "V" else array  # That is JAX's bfloat16.
    except (TypeError, ValueError, RuntimeError):
        return np.asarray(None)


def _dtype_name(value: Any) -> str:
    return str(getattr(value, "dtype", "")).removeprefix("torch.")


def _is_rounded(answer: Any, total: float) -> bool:
    """Whether half precision explains why probabilities add up to this total."""
    return abs(total - 1) <= _HALF_PRECISION_TOLERANCE.get(_dtype_name(answer), 0)


def _starts_with_an_action(answer: Any) -> bool:
    """Whether it is an integer followed by something else, such as a log-probability."""
    if not isinstance(answer, tuple | list) or len(answer) < 2 or type(answer[0]) is float:
        return False
    is_a_longer_vector = len(answer) > 2 and all(isinstance(part, Number) for part in answer)
    return _as_array(answer[0]).dtype.kind in "biu" and not is_a_longer_vector


def _advice_on_output(answer: Any, array: Array, count: int) -> str:
    if _starts_with_an_action(answer) or (isinstance(answer, tuple) and array.dtype.kind == "O"):
        return (
            "; return the action or the probabilities alone. A recurrent policy keeps its state "
            "itself, and is judged by `estimate`"
        )
    if hasattr(answer, "sample"):
        return "; return the distribution's probabilities, such as its .probs"
    if array.dtype.kind not in "biuf":
        return ""
    if np.isnan(array).any():
        return "; training may have diverged"
    if array.size == 1 and array.dtype.kind in "bf":
        return "; turn an action into an int(), or give a probability for each action"
    if array.size == count:
        return (
            "; take the softmax of logits, or the argmax of action values, "
            "or divide rounded probabilities by their sum"
        )
    return ""
