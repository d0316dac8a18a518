"""Agents seated in a game: what they are shown, and when they act and learn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from gathershare.envs.agent import Agent, Transition
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.observations import observer_of
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policy, pure_table, with_seat
from gathershare.envs.theory.tabulation import QUERIES, tabulate


@dataclass
class PendingMoves:
    """The moves of one episode that the agents have not learned from yet.

    Attributes:
        moves: by seat, the observation and action of this round.
        waiting: by seat, a responder's last transition, whose next observation is the coming offer.
        shown: the wrappers' change to an observation, if there are wrappers.
    """

    number: int
    moves: dict[int, tuple[Any, int]] = field(default_factory=dict)
    waiting: dict[int, Transition] = field(default_factory=dict)
    shown: Callable[[Any], Any] | None = None


class SeatedAgents:
    """Agents by seat, who may play any number of episodes at the same time.

    In each round call `act` for the proposal, `act` again for the answer if the game has one, and
    then `end_round`. `as_judged` turns the agents' policies into those that go into the table.
    """

    def __init__(
        self,
        rules: Rules,
        agents: Mapping[int, Agent],
        as_judged: Callable[[dict[int, Policy]], dict[int, Policy]] = dict,
    ) -> None:
        self.agents = agents
        self._as_judged = as_judged
        self._states = states_of(rules)
        self._observers = {
            seat: observer_of(rules, getattr(agent, "observation_form", "index"))
            for seat, agent in agents.items()
        }
        self._proposer: list[int] = self._states.proposer.tolist()
        self._exhausted: list[bool] = self._states.exhausted.tolist()
        self._last_offer_stage = [1] * self._states.count
        self._numbers = count()

    def new_episode(self) -> PendingMoves:
        """The record for an episode that begins now."""
        return PendingMoves(next(self._numbers))

    def act(self, episode: PendingMoves, stage: int, state: int, action: int) -> int:
        """Let the agents move. Returns the deciding seat's action: `action`, if it has no agent."""
        decider = self._proposer[state]
        if stage:
            decider = 1 - decider
            self._last_offer_stage[state] = stage
        for seat, agent in self.agents.items():
            if self._responds(seat, state) != (stage > 0):
                continue
            observation = self._observe(episode, seat, stage, state)
            if seat in episode.waiting:
                agent.learn(episode.waiting.pop(seat)._replace(next_observation=observation))
            chosen = validation.action(
                agent.act(observation), self._states.rules.splits, f"player_{seat}"
            )
            episode.moves[seat] = observation, chosen
            if seat == decider:
                action = chosen
        return action

    def end_round(
        self,
        episode: PendingMoves,
        rewards: Sequence[float],
        next_state: int,
        ended: bool,
        terminated: bool | None = None,
    ) -> None:
        """Let the agents learn. `next_state` is the state before any restart.

        Agents discount for themselves, so the end of a random horizon is a truncation to them.
        `terminated` is given only with a fixed horizon, where a wrapper may have changed it.
        """
        if terminated is None:
            terminated = self._exhausted[next_state]
        for seat, agent in self.agents.items():
            responds = self._responds(seat, next_state)
            # Where the episode ends before the next offer, the last offer made there stands in.
            stage = self._last_offer_stage[next_state] if responds else 0
            observation, action = episode.moves[seat]
            others: tuple[float, ...] = ()
            if getattr(agent, "sees_others_rewards", False):
                others = (*rewards[:seat], *rewards[seat + 1 :])
            transition = Transition(
                observation=observation,
                action=action,
                reward=rewards[seat],
                next_observation=self._observe(episode, seat, stage, next_state),
                terminated=terminated,
                truncated=ended and not terminated,
                episode=episode.number,
                others_rewards=others,
            )
            if responds and not ended:
                episode.waiting[seat] = transition
            else:
                agent.learn(transition)

    def table(self, others: Array | None = None, queries: int = QUERIES) -> Array:
        """The agents' present policies, with the rows of the table `others` for the other seats."""
        table = pure_table(self._states, 0) if others is None else others
        policies: dict[int, Policy] = {seat: agent.policy for seat, agent in self.agents.items()}
        for seat, policy in self._as_judged(policies).items():
            own = tabulate(self._states, {seat: policy}, self._observers[seat].form, queries)
            table = with_seat(self._states, own, table, seat)
        return table

    def _responds(self, seat: int, state: int) -> bool:
        """Whether the seat has to wait for an offer before it moves."""
        return self._states.observer.answered and seat != self._proposer[state]

    def _observe(self, episode: PendingMoves, seat: int, stage: int, state: int) -> Any:
        observer = self._observers[seat]
        if observer.form == "index":
            seen = (stage * observer.states + state) * observer.players + seat
        else:
            seen = observer.one(seat, observer.unpack(state), stage)
        return seen if episode.shown is None else episode.shown(seen)
