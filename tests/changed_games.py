"""Games with other tables, as if `dynamics` had been edited. The oracle states each again."""

from dataclasses import dataclass

from gathershare.envs import Rules
from gathershare.envs.core import dynamics


@dataclass(frozen=True)
class Changed(Rules):
    change: str = ""


GAMES = {
    "tired": Changed(0.3, discount=0.7, change="tired players gather"),
    "tired memory": Changed(0, 0.4, 0.6, memory=1, change="tired players gather"),
    "fittest": Changed(0.2, 0.6, 0.7, 1, 0.2, health_levels=4, change="only the fittest gather"),
    "lasting": Changed(None, 0.5, 0.7, players=3, change="tiredness lasts"),
    "lasting noise": Changed(0.4, discount=0.7, noise=0.2, change="tiredness lasts"),
    "rest": Changed(0.3, discount=0.7, change="rest heals"),
    "costly": Changed(0.3, discount=0.6, sharing="ultimatum", change="rejection costs"),
    "luck": Changed(discount=0.7, change="other luck"),
}


def completed(rules, pay, fed, next_health, chances, noise, recovery, usual=dynamics._completed):
    """To stand in for `dynamics._completed`."""
    match getattr(rules, "change", ""):
        case "tired players gather":
            pay[0] = 0.8 * pay[-1]
            fed = dynamics.at_least(pay, rules.threshold)
        case "only the fittest gather":
            pay[:-1] = fed[:-1] = 0
        case "tiredness lasts":
            next_health[:, 0] = 0
        case "rest heals":
            fed[0] = 1
        case "rejection costs":
            pay[:, -1] = -0.1
        case "other luck":
            chances, noise, recovery = (0.9, 0.1), 0.2, 0.7
    return usual(rules, pay, fed, next_health, chances, noise, recovery)
