"""One learner against a partner who learns too."""

from collections.abc import Iterator, Mapping

from gathershare.agents.deep.learners import JaxAlgorithm
from gathershare.agents.learner import Algorithm, Checkpoints, collect, evenly_spaced
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.envs.agent import Agent
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.arena.partners import SeatedAgents
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.envs.theory.tabulation import FEW_QUERIES


def require_can_meet(
    algorithm: Algorithm,
    partner: Algorithm,
    rules: Rules,
    names: tuple[str, str] = ("this learner", "that partner"),
) -> None:
    """Raise `BadInput` unless the two can learn in one game. `names` are theirs, for the error."""
    if not partner.can_be_partner:
        raise BadInput(
            f"{names[1]} cannot be a partner who learns; those who can are q, hysteretic, wolf, "
            "align and any class with the methods act, learn and policy"
        )
    if isinstance(algorithm, JaxAlgorithm):
        raise BadInput(
            f"{names[0]} trains inside JAX, where no partner can learn beside it; "
            "give it a partner who does not learn, such as equal"
        )
    algorithm.require_playable(rules)
    partner.require_playable(rules)


def train_with_partner(
    algorithm: Algorithm, partner: Algorithm, seat: int, arena: Arena, seed: int, checkpoints: int
) -> Checkpoints:
    """Train `algorithm` in one seat and `partner` in each other. The tables hold every seat."""
    rules = rules_of(arena)
    require_can_meet(algorithm, partner, rules)
    others = [k for k in range(rules.players) if k != seat]
    if isinstance(algorithm, Tabular) and isinstance(partner, Tabular):
        from gathershare.agents.tabular import kernel

        by_seat = [algorithm if k == seat else partner for k in range(rules.players)]
        return collect(arena, kernel.learn(by_seat, arena, seed, checkpoints))
    with partner.agents(rules, others, arena.budget, seed) as partners:
        if not algorithm.can_be_partner:
            return _train_beside(algorithm, partners, arena, seed, checkpoints)
        with algorithm.agents(rules, [seat], arena.budget, seed) as own:
            agents = dict(sorted((own | partners).items()))
            return collect(arena, train_agents(agents, arena, seed, checkpoints))


def train_agents(
    agents: Mapping[int, Agent], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Array]:
    """Let agents play out the budget. Yields their table at the start and at checkpoints."""
    seated = _seat(agents, arena)
    env = arena("parallel", horizon="fixed", observation="index")
    ignored_actions = dict.fromkeys(env.possible_agents, 0)  # The seated agents choose.
    env.reset(seed=seed)
    for end in evenly_spaced(arena.budget, checkpoints):
        yield seated.table(queries=FEW_QUERIES)
        for _ in range((end - arena.played) * env.steps_per_round):
            if not env.agents:
                env.reset()
            env.step(ignored_actions)
    yield seated.table()


def _train_beside(
    algorithm: Algorithm, partners: Mapping[int, Agent], arena: Arena, seed: int, checkpoints: int
) -> Checkpoints:
    """Train a learner that makes its own environments, with the partners seated in them."""
    seated = _seat(partners, arena)
    own_tables = algorithm.learn(arena, seed, checkpoints)
    found = collect(arena, (seated.table(own, FEW_QUERIES) for own in own_tables))
    found.tables[-1] = seated.table(found.tables[-1])
    return found


def _seat(agents: Mapping[int, Agent], arena: Arena) -> SeatedAgents:
    arena.seat(agents)
    assert arena.seated is not None
    return arena.seated
