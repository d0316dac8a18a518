"""The built-in learners, by the name that `--algo` takes."""

from gathershare.agents.learner import Learner
from gathershare.agents.optimist import Optimist
from gathershare.agents.ppo import Ppo
from gathershare.agents.q_learning import Hysteretic, QLearning
from gathershare.agents.wolf_phc import WolfPhc

LEARNERS: dict[str, type[Learner]] = {
    "q": QLearning,
    "hysteretic": Hysteretic,
    "wolf": WolfPhc,
    "optimist": Optimist,
    "ppo": Ppo,
}
