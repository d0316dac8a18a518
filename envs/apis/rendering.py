"""A game as text or as a picture: the world, roles, health, the last split and the totals.

A game is shown between two rounds, so the shares are those of the round that has just been played,
and the roles are those of the round that comes next.
"""

import warnings
from typing import NamedTuple

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.many_games import Games
from gathershare.envs.core.one_game import Game
from gathershare.envs.core.tables import OTHER, PROPOSER
from gathershare.envs.core.words import record_name, split_name

MODES = ("ansi", "human", "rgb_array")
_INK, _FAINT, _HEALTH, _SHARE, _LIT = "#222222", "#dddddd", "#009e73", "#e69f00", "#e3f0fa"
_LOSS = "#d55e00"


class _Row(NamedTuple):
    name: str
    role: str
    health: int
    share: float | None
    total: float
    record: str


def checked(mode: str | None) -> str | None:
    """A valid render mode, or `None`."""
    return None if mode is None else validation.choice("render_mode", mode, MODES)


def render(game: Game, mode: str | None) -> str | Array | None:
    """What an environment's `render` returns in the given mode."""
    game.require_started()
    if mode == "rgb_array":
        return _picture(game)
    if mode == "ansi":
        return text(game)
    if mode == "human":
        print(text(game), end="\n\n")
    else:
        warnings.warn("render() needs a render_mode at construction", stacklevel=3)
    return None


class Screens:
    """One `Game` for each game of a vector environment. It copies the moves, only to be rendered.

    Where only the proposer's health matters, the vector environment keeps no other. The others'
    health is then shown as it was after the meal, before any noise.
    """

    def __init__(self, followed: Games) -> None:
        self._followed = followed
        self.games = [Game(followed.rules, "fixed", None, "box") for _ in range(followed.count)]

    def eat(self, splits: Array, answers: Array) -> None:
        """Play a round's choices."""
        for game, split, answer in zip(self.games, splits.tolist(), answers.tolist(), strict=True):
            game.propose(split)
            game.pay_out(answer)

    def follow(self, restarted: Array, over: Array, stages: Array) -> None:
        """Take over the draws that the many games have made."""
        for k, game in enumerate(self.games):
            if restarted[k]:
                game.start_over()
            game.started = True
            game.over = bool(over[k])
            game.stage = int(stages[k])
            game.proposer = int(self._followed.proposer[k])
            game.world = int(self._followed.world[k])
            health = np.array(game.health)
            tracked = self._followed.health[:, k]
            health[[game.proposer] if len(tracked) == 1 else slice(None)] = tracked
            game.health = tuple(health.tolist())


def _next_round(game: Game) -> str:
    if game.over:
        return f"The game is over after round {game.rounds}"
    world = f" (world: {game.rules.worlds[game.world]})" if game.observer.worlds > 1 else ""
    line = f"Round {game.rounds + 1}{world}: player_{game.proposer} gathers"
    if game.stage:
        pay = game.dynamics.pay[game.condition, game.stage - 1]
        line += f", keeps {pay[PROPOSER]:.3g} and offers {pay[OTHER]:.3g}"
    return line


def _last_round(game: Game) -> str:
    last, rules = game.last, game.rules
    if last is None:
        return "Everybody starts in full health"
    what = f"chose {split_name(last.split, rules.splits)}"
    if last.answer:
        what += ", which was rejected"
        if rules.variant is not None and rules.splits > 2:  # Its rejections may differ.
            what += f" with answer {last.answer}"
    elif not last.food and rules.variant is None:
        what = "was too hungry to gather"
    elif not last.food:
        what = f"gathered nothing, and {what}"
    return f"Last round: player_{last.proposer} {what}"


def _role_title(game: Game) -> str:
    return "role now" if game.stage else "next role"


def _role(game: Game, seat: int) -> str:
    if game.over:
        return "-"
    if seat == game.proposer:
        return "proposer"
    return "responder" if game.answered else "bystander"


def _rows(game: Game) -> list[_Row]:
    totals = game.totals
    records = game.observer.situation(0, game.position, 0).records
    return [
        _Row(
            name,
            _role(game, seat),
            game.health[seat],
            game.last.shares[name] if game.last else None,
            totals[seat],
            record_name(*records[seat], game.rules.splits) if records else "",
        )
        for seat, name in enumerate(game.names)
    ]


def text(game: Game) -> str:
    """The game as lines of plain text."""
    full = game.rules.health_levels - 1
    titles = f"  {'':<11}{_role_title(game):<11}{'health':>6}{'last share':>12}{'total':>9}"
    lines = [_last_round(game), _next_round(game), titles]
    if game.records:
        lines[-1] += "  record"
    for row in _rows(game):
        share = "-" if row.share is None else f"{row.share:.3f}"
        health = f"{row.health}/{full}"
        lines.append(f"  {row.name:<11}{row.role:<11}{health:>6}{share:>12}{row.total:>9.3f}")
        if row.record:
            lines[-1] += f"  {row.record}"
    return "\n".join(lines)


def _picture(game: Game) -> Array:
    from PIL import Image, ImageDraw, ImageFont

    rules = game.rules
    font = ImageFont.load_default(15)
    width = 752 if rules.memory else 576
    image = Image.new("RGB", (width, 96 + 32 * rules.players), "white")
    draw = ImageDraw.Draw(image)

    def write(x: int, y: int, words: str) -> None:
        draw.text((x, y), words, fill=_INK, font=font)

    def bar(x: int, y: int, width: int, part: float, colour: str) -> None:
        draw.rectangle((x, y + 2, x + width, y + 16), fill=_FAINT)
        if part > 0:
            draw.rectangle((x, y + 2, x + width * part, y + 16), fill=colour)

    write(16, 8, _last_round(game))
    write(16, 30, _next_round(game))
    titles = {112: _role_title(game), 208: "health", 320: "last share", 496: "total"}
    for x, title in titles.items():
        write(x, 62, title)
    if rules.memory:
        write(568, 62, "record")
    for seat, row in enumerate(_rows(game)):
        y = 92 + 32 * seat
        if row.role == "proposer":
            draw.rectangle((8, y - 6, width - 8, y + 24), fill=_LIT)
        write(16, y, row.name)
        write(112, y, row.role)
        bar(208, y, 88, row.health / (rules.health_levels - 1), _HEALTH)
        share = (row.share or 0) / game.dynamics.scale
        bar(320, y, 104, abs(share), _SHARE if share > 0 else _LOSS)
        write(432, y, "" if row.share is None else f"{row.share:.3g}")
        write(496, y, f"{row.total:.2f}")
        write(568, y, row.record)
    return np.array(image)
