"""How the generosity threshold moves with players, health levels and splits.

The threshold is the discount from which the group *lasts*: its play never leads to a state where no
food can come again. At θ = 1/n only the equal split does that, so it is the paper's threshold.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.values import discounted_sums, from_start, outcome_probs
from gathershare.experiments.paper import questions
from gathershare.experiments.reporting import style

_SWEEPS = {"players": (2, 3, 5, 8), "health_levels": (2, 3, 4, 5), "splits": (2, 3, 4, 6)}
_NEEDS = (("θ = 1/n", 1.0), ("θ = 0.6/n", 0.6))
_NEVER = 1.08
_LOOKS: dict[str, dict[str, Any]] = {
    "exact": {"marker": ".", "label": "exact"},
    "q": {"ls": "", "marker": "*", "ms": 9, "label": "Q-learners, median of 5"},
    "optimist": {"ls": "", "marker": "o", "ms": 9, "mfc": "none", "label": "optimists"},
}


def lasts(rules: Rules, table: Array) -> bool:
    """Whether the table's play never exhausts the group."""
    states = states_of(rules)
    # Any positive discount shows whether exhaustion can happen; a high one keeps late ones in view.
    patient = states_of(replace(rules, discount=0.99))
    exhausted = states.exhausted[:, None].astype(float)
    time_spent = discounted_sums(patient, outcome_probs(states, table), exhausted)
    return bool(from_start(states, time_spent).item() < 1e-9)


def _lasting_equilibrium(rules: Rules) -> bool:
    return any(lasts(rules, table) for table in questions.pure_equilibria(rules))


def _thresholds(rules: Rules, seed: int) -> dict[str, float]:
    return {
        "exact": questions.threshold(rules, _lasting_equilibrium, 10, top=0.99),
        "q": questions.median_threshold(rules, lasts, seed),
        "optimist": questions.learned_threshold(rules, lasts, seed, "optimist"),
    }


def thresholds(seed: int) -> questions.Drawn:
    """One panel for each generalisation, at δ = 1/2 with equal weights."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    findings = {}
    panels = figure.subplots(1, 3, sharey=True)
    measure = cache(_thresholds)
    for axes, (field, counts) in zip(panels, _SWEEPS.items(), strict=True):
        # With two splits and two levels the need changes nothing, so players have one line.
        for k, (name, need) in enumerate(_NEEDS[: 1 if field == "players" else 2]):
            sizes: list[dict[str, Any]] = [{"players": 2, field: count} for count in counts]
            found = [measure(Rules(threshold=need / x["players"], **x), seed) for x in sizes]
            for how, look in _LOOKS.items():
                values = [one[how] for one in found]
                axes.plot(counts, np.nan_to_num(values, nan=_NEVER), color=style.colour(k), **look)
                for count, value in zip(counts, values, strict=True):
                    findings[f"{field} = {count}, {name}: {how}"] = value
        axes.axhline(1, color="#999999", lw=0.6)
        axes.set(xlabel=style.label(field), xticks=counts, ylim=(0, _NEVER + 0.05))
    panels[0].set_ylabel("discount from which the group lasts")
    panels[0].set_yticks(
        [0, 0.25, 0.5, 0.75, 1, _NEVER], ["0", "0.25", "0.5", "0.75", "1", "never"]
    )
    needs = [Patch(color=style.colour(k), label=name) for k, (name, _) in enumerate(_NEEDS)]
    hows = [Line2D([], [], color="black", **look) for look in _LOOKS.values()]
    style.legend(figure, needs + hows, columns=5)
    return figure, findings
