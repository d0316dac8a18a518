"""Policies as they are named on the command line."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from gathershare.agents import Fixed, equilibrium_policy
from gathershare.agents.learner import require_extra
from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import States
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import by_seat
from gathershare.envs.theory.tabulation import tabulate
from gathershare.experiments.planning import user_code

SCRIPTED: dict[str, Callable[[Rules], Any]] = {
    "equal": lambda _: Fixed(1.0),
    "unequal": lambda _: Fixed(0.0),
    "mixed": lambda _: Fixed(0.5),
    "rejecting": lambda _: Fixed(1.0, accept_unequal=0.0),
    "equilibrium": equilibrium_policy,
}
HELP = f"a run folder, an SB3 .zip file, module:callable, or one of {', '.join(SCRIPTED)}"


def is_folder(name: str) -> bool:
    """Whether a name stands for a run folder."""
    return name not in SCRIPTED and Path(name).is_dir()


def load(name: str, rules: Rules) -> Any:
    """A scripted player, an SB3 file, or a user's policy or list of policies."""
    if name in SCRIPTED:
        return SCRIPTED[name](rules)
    if Path(name).is_file() and name.endswith(".zip"):
        require_extra("stable_baselines3", "ppo", "an SB3 file")
        from gathershare.agents.deep.sb3_models import from_file

        return from_file(Path(name))
    if ":" in name:
        return user_code.load(name)
    raise BadInput(f"no policy {checks.shown(name)}: give {HELP}")


def table_of(states: States, policies: Any, observation: str, without: int | None = None) -> Array:
    """The table of users' policies, less one seat's. Whatever they raise becomes bad input."""
    seats = by_seat(policies, states.rules)
    try:
        with redirect_stdout(sys.stderr):
            return tabulate(states, {k: seats[k] for k in seats if k != without}, observation)
    except BadInput:
        raise
    except Exception as error:
        raise BadInput(f"a policy raised {type(error).__name__}: {error}") from error
