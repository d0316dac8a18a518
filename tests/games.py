"""Games and policies that several test modules use."""

import numpy as np
from hypothesis import strategies as st

from gathershare.envs import Rules
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table, seated

CATALOGUE = {
    "default": Rules(),
    "exploitation": Rules(0.8, discount=0.7),
    "ultimatum": Rules(-0.3, discount=0.8, sharing="ultimatum"),
    "noise": Rules(0.4, discount=0.8, noise=0.3, recovery=0.7),
    "noisy ultimatum": Rules(0.2, 1.0, 0.8, noise=0.2, sharing="ultimatum"),
    "rich": Rules(discount=0.7, abundance=3),
    "three": Rules(players=3, weights=(0.5, 0.3, 0.2), discount=0.8, splits=3, noise=0.1),
    "graded": Rules(0.3, 0.6, 0.85, threshold=0.25, health_levels=3),
    "graded ultimatum": Rules(
        0.1, 0.8, 0.7, threshold=0.2, noise=0.15, sharing="ultimatum", splits=3, health_levels=3
    ),
    "memory": Rules(0.2, discount=0.8, noise=0.4, recovery=0.9, memory=1),
    "memory ultimatum": Rules(-0.2, 0.7, 0.7, noise=0.3, sharing="ultimatum", memory=1),
    "memory three": Rules(None, 0.4, 0.75, noise=0.2, players=3, memory=1),
    "memory graded": Rules(0.3, 0.6, 0.8, threshold=0.2, splits=3, health_levels=3, memory=1),
    "graded three": Rules(
        None, 0.7, 0.8, threshold=0.15, players=3, weights=(0.6, 0.0, 0.4), health_levels=3
    ),
}
SELFISH, EXPLOITED, GENEROUS = Rules(0.3, 0.5, 0.3), Rules(0.8, 0.5, 0.7), Rules(0.7, 0.3, 0.85)


def random_policies(rules, seed):
    """Policies that differ from state to state, and lean to action 0 so that games last."""
    states = states_of(rules)
    leaning = [3] + [1] * (rules.splits - 1)
    table = np.random.default_rng(seed).dirichlet(leaning, size=states.shape[:2])
    return seated(rules, np.where(states.has_decision[:, None], table, pure_table(states, 0)))


def _steps(low, high):
    """Hundredths: they hit edges and boundaries exactly, and never lie a hair beside one."""
    return st.sampled_from([low, high]).map(lambda k: k / 100) | st.integers(low, high).map(
        lambda k: k / 100
    )


def paper_games(**fixed):
    fields = {
        "specialization": _steps(-100, 100),
        "inequity": _steps(1, 100),
        "discount": _steps(0, 99),
        "abundance": st.just(1.0) | _steps(30, 300),
        "threshold": st.just(0.5) | _steps(5, 120),
        "noise": st.just(0.0) | _steps(0, 100),
        "recovery": _steps(0, 100),
    }
    return st.builds(Rules, **(fields | {name: st.just(value) for name, value in fixed.items()}))


@st.composite
def groups(draw):
    n = draw(st.integers(3, 5))
    parts = draw(st.lists(st.integers(0, 9), min_size=n, max_size=n).filter(any))
    return Rules(
        inequity=draw(_steps(1, 100)),
        discount=draw(_steps(0, 99)),
        abundance=draw(st.just(1.0) | _steps(80, 200)),
        noise=draw(st.just(0.0) | _steps(0, 100)),
        recovery=draw(_steps(0, 100)),
        players=n,
        weights=[part / sum(parts) for part in parts],
        splits=draw(st.integers(2, 3)),
    )
