"""A training folder's runs as columns, and the statistics that are taken over them."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules
from gathershare.envs.theory import Phase, closed_form
from gathershare.experiments.planning.experiment import Experiment
from gathershare.experiments.storing.archive import unpack
from gathershare.experiments.storing.run_folder import RunFolder

PHASES = list(Phase)
MOST_SEATS_SHOWN = 4


class Estimate(NamedTuple):
    """A mean with its 95% interval, which is NaN if there is too little to go by."""

    mean: Array
    low: Array
    high: Array


def share(hits: int, total: int) -> tuple[float, float, float]:
    """A proportion of independent runs with its 95% Wilson interval."""
    z2 = float(special.ndtri(0.975)) ** 2
    centre = (hits + z2 / 2) / (total + z2)
    half = (z2 * (hits * (total - hits) / total + z2 / 4)) ** 0.5 / (total + z2)
    return hits / total, max(0.0, centre - half), min(1.0, centre + half)


def over_seeds(values: Array) -> Estimate:
    """The mean over the first axis with its 95% t interval. NaN stands for a missing run."""
    data = np.ma.masked_invalid(values)
    count, mean = data.count(axis=0), data.mean(axis=0)
    variance = ((data - mean) ** 2).sum(axis=0) / np.maximum(count - 1, 1)
    half = special.stdtrit(count - 1, 0.975) * np.sqrt(
        np.ma.filled(variance, 0) / np.maximum(count, 1)
    )
    filled = np.asarray(np.ma.filled(mean, np.nan))
    return Estimate(filled, filled - half, filled + half)


class Results:
    """Arrays indexed [game, learner, seed], NaN where a run is missing or a verdict not known.

    `phase` holds positions in `PHASES`. `generosity` has a further axis: the seats of a game with
    few players, else just their mean.
    """

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.experiment = experiment = Experiment(folder.manifest["settings"])
        self.algos, self.varied = list(experiment.learners), experiment.grid.varied
        self.first_game = next(iter(experiment.grid))
        counts = experiment.grid.axes.get("players", [2])
        self.most_players: int = max(counts)
        self.seats = counts[0] if len(counts) == 1 and counts[0] <= MOST_SEATS_SHOWN else 1
        shape = experiment.grid.size, len(self.algos), experiment.seeds
        columns = np.full((experiment.size, 6 + self.seats), np.nan)
        for number, record, _, _ in folder.archive.runs():
            theory = record["theory_phase"]
            columns[number] = [
                PHASES.index(record["phase"]),
                None if theory is None else PHASES.index(theory),
                record["is_equilibrium"],
                record["holds_where_reachable"],
                record["matches_theory"],
                record["nash_conv"],
                *self._shown(np.array(record["generosity"])),
            ]
        self.phase, self.theory, self.stable, self.reachable, self.matches, self.nash_conv = (
            columns[:, k].reshape(shape) for k in range(6)
        )
        self.generosity = columns[:, 6:].reshape(*shape, self.seats)
        self.done: Array = ~np.isnan(self.phase)

    def _shown(self, by_seat: Array) -> Array:
        return by_seat if self.seats > 1 else np.asarray(by_seat.mean(axis=-1, keepdims=True))

    @cached_property
    def games(self) -> list[Rules]:
        """The grid's games."""
        return list(self.experiment.grid)

    @cached_property
    def contested(self) -> Array:
        """[game] whether the theory's equilibrium competes with a selfish one."""
        return np.array([closed_form.contested(rules) for rules in self.games])

    @cached_property
    def curves(self) -> dict[str, Array]:
        """For each learner, [seed, checkpoint, column] means over the games.

        The columns are the round, NashConv, then generosity and value for each seat shown.
        """
        sums: dict[str, dict[int, Array]] = defaultdict(dict)
        for run in self.folder.archive.runs():
            curve, seeds, seed = unpack(run.curve), sums[run.record["algo"]], run.record["seed"]
            shares, values = np.hsplit(curve[:, 2:], 2)
            shown = np.hstack([curve[:, :2], self._shown(shares), self._shown(values)])
            seeds[seed] = seeds.get(seed, 0) + shown
        games = self.done.sum(axis=0)
        return {
            algo: np.array([total / games[k, seed] for seed, total in sums[algo].items()])
            for k, algo in enumerate(self.algos)
            if algo in sums
        }
