"""Where committing pays: `python docs/measurements/commitment_map.py docs/images`."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from gathershare.envs import Rules
from gathershare.envs.theory.commitments import commitment
from gathershare.envs.theory.selection import phase_map

SPECIALIZATIONS = np.linspace(-0.9, 0.9, 61)
DISCOUNTS = np.linspace(0.35, 0.95, 41)


def gain(rules):
    """What `player_0` gains over its best equilibrium, in per cent, or NaN if it gains nothing."""
    found = commitment(rules, leader=0)
    assert found.is_exact
    return 100 * (found.value / found.nash_value - 1) if found.pays else np.nan


def draw(axes, sharing):
    games = [[Rules(s, discount=y, sharing=sharing) for s in SPECIALIZATIONS] for y in DISCOUNTS]
    gains = np.vectorize(gain)(games)
    share = np.isfinite(gains).mean()
    print(f"{sharing}: it pays in {share:.0%} of the games, by up to {np.nanmax(gains):.0f}%")

    tiles = axes.pcolormesh(SPECIALIZATIONS, DISCOUNTS, gains, cmap="viridis_r", vmin=0)
    axes.figure.colorbar(tiles, location="bottom", label="gain over its best equilibrium, in %")
    x, y = np.meshgrid(np.linspace(-0.9, 0.9, 600), np.linspace(0.35, 0.95, 600))
    phases, _ = phase_map(Rules(), {"specialization": x, "discount": y})
    axes.contour(x, y, phases, [0.5, 1.5], colors="black", linewidths=0.8)
    axes.set(title=sharing, xlabel="specialization s")


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 2, figsize=(8, 4.6), sharey=True, layout="constrained")
    for axes, sharing in zip(panels, ("dictator", "ultimatum"), strict=True):
        draw(axes, sharing)
    panels[0].set_ylabel("discount γ")
    figure.suptitle("Where committing pays for player_0 (white: it does not)")
    figure.savefig(Path(sys.argv[1], "commitment.png"), dpi=110)
