"""The built-in learners, by the name that `--algo` takes."""

from gathershare.agents.deep.learners import Gradient, JaxPpo, Lola, Ppo
from gathershare.agents.learner import Algorithm
from gathershare.agents.tabular.align import Align
from gathershare.agents.tabular.optimist import Optimist
from gathershare.agents.tabular.q_learning import Hysteretic, QLearning
from gathershare.agents.tabular.wolf_phc import WolfPhc

LEARNERS: dict[str, type[Algorithm]] = {
    "q": QLearning,
    "hysteretic": Hysteretic,
    "wolf": WolfPhc,
    "optimist": Optimist,
    "align": Align,
    "ppo": Ppo,
    "jax_ppo": JaxPpo,
    "gradient": Gradient,
    "lola": Lola,
}
