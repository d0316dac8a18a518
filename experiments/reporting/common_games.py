"""Means that stand side by side must cover the same games. Every report takes them from here.

Games differ far more than learners do. So a learner that failed in the hard games would look best
if its mean were simply over the runs that it finished.
"""

from collections.abc import Sequence

import pandas as pd

from gathershare.experiments.reporting.terminal import counted


class CommonGames:
    """The runs of some learners, cut down to the games in which each of them finished a run.

    Args:
        finished: a row for each finished run. A learner without any is not compared, and so takes
            no game away from the others.
        planned: how many games the experiment has, finished or not.
        by: the columns that say whose run it is: a learner's, or a pair's.
        game: the column that says which game it played.

    Attributes:
        games: the games that are common to all.
        is_fair: whether there are any. If not, nobody may be ranked.
        runs: the rows of those games. If there are none, every row is kept, and `note` says so.
    """

    def __init__(
        self,
        finished: pd.DataFrame,
        planned: int,
        by: Sequence[str] = ("learner",),
        game: str = "task",
    ) -> None:
        self._by, self._game, self._planned = list(by), game, planned
        played = finished[[*by, game]].drop_duplicates()
        self._compared = len(played[self._by].drop_duplicates())
        finishers = played.groupby(game).size()
        self.games = list(finishers.index[finishers == self._compared])
        self.is_fair = bool(self.games)
        is_cut = 0 < len(self.games) < len(finishers)
        self.runs = finished[finished[game].isin(self.games)] if is_cut else finished

    def means(self, columns: Sequence[str]) -> pd.DataFrame:
        """A row for each learner. Each game counts once, however many of its seeds finished."""
        by_game = self.runs.groupby([*self._by, self._game])[list(columns)].mean()
        return by_game.groupby(self._by).mean()

    def by_seed(self, column: str) -> pd.Series:
        """The mean of each learner and seed, over the same games as in `means`.

        Where a seed's run is missing, the mean of that game's other seeds stands in for it. So a
        learner's mean always lies between its lowest and its highest seed.
        """
        of_game = self.runs.groupby([*self._by, self._game])[column]
        of_seed = [self.runs[name] for name in (*self._by, "seed")]
        above_others = (self.runs[column] - of_game.transform("mean")).groupby(of_seed).sum()
        game_means = of_game.mean().groupby(self._by)
        whose = above_others.index.droplevel("seed")
        games = game_means.size().reindex(whose).to_numpy()
        return above_others / games + game_means.mean().reindex(whose).to_numpy()

    @property
    def scope(self) -> str:
        """Words such as "1 of 4 games" for a headline or a title. Empty if none is left out."""
        if not 0 < len(self.games) < self._planned:
            return ""
        return f"{len(self.games):,} of {counted(self._planned, 'game')}"

    def note(self, who: str = "learner") -> str:
        """A sentence on what the means leave out. It is empty if they leave out nothing."""
        if self._compared and not self.is_fair:
            return (
                f"No game was finished by every {who}, so the means are over different games and "
                "cannot be compared."
            )
        if not self.scope:
            return ""
        if self._compared == 1:
            return f"The means are over the {self.scope} in which a run finished."
        return f"The means are over the {self.scope} that every {who} finished."
