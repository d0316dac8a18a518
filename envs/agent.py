"""The interface of an agent that learns in one seat."""

from typing import Any, NamedTuple, Protocol


class Transition(NamedTuple):
    """What happened between one move of an agent and its next move, one round later.

    Attributes:
        observation: what the agent saw.
        action: what it chose.
        reward: its reward for that round.
        next_observation: what it sees at its next move, or would see if the episode went on.
        terminated: no reward can ever come again, so `next_observation` is worth 0.
        truncated: the episode was cut short, so `next_observation` keeps its value.
        episode: the episode's number. It tells apart games that are played at the same time.
        others_rewards: the other players' rewards in seat order, for an agent whose class has
            `sees_others_rewards = True`. Any other agent gets an empty tuple.
    """

    observation: Any
    action: int
    reward: float
    next_observation: Any
    terminated: bool = False
    truncated: bool = False
    episode: int = 0
    others_rewards: tuple[float, ...] = ()


class Agent(Protocol):
    """One player who learns. A class is built as `cls(actions, discount, rounds, rng)`.

    The agent moves once in every round, even where its action changes nothing, so `discount` is
    the gamma from one move to the next. It may be playing several games at the same time.
    Observations are integer indices, unless its class has `observation_form = "box"`.
    """

    def act(self, observation: Any) -> int:
        """Choose an action while learning. This is the place to explore."""

    def learn(self, transition: Transition) -> None:
        """Learn from what followed one of its actions."""

    def policy(self, observation: Any) -> Any:
        """What it has learned so far: an action or action probabilities, without exploration."""
