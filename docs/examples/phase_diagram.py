"""Q-learners find the paper's phase diagram: `python docs/examples/phase_diagram.py`."""

import matplotlib.pyplot as plt
import numpy as np

from gathershare.agents import QAgent
from gathershare.envs import env
from gathershare.envs.theory import evaluate

SPECIALIZATIONS = [-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9]
DISCOUNTS = [0.3, 0.45, 0.6, 0.75, 0.9]
COLOURS = {"selfishness": "#d55e00", "exploitation": "#f0e442", "generosity": "#56b4e9"}


def learn(specialization, discount, rounds=50_000, seed=0):
    """Let two Q-learners play one game, and return the exact verdict on what they learned."""
    game = env(
        specialization=specialization, discount=discount, horizon="fixed", observation="index"
    )
    rngs = np.random.default_rng(seed).spawn(2)
    agents = {
        name: QAgent(actions=2, discount=game.learner_discount, rounds=rounds, rng=rng)
        for name, rng in zip(game.possible_agents, rngs, strict=True)
    }
    game.reset(seed=seed)
    for _ in range(2 * rounds):  # A round is one step for each player.
        if not game.agents:  # The episode is over.
            game.reset()
        observation, reward, terminated, truncated, _ = game.last()
        agent = agents[game.agent_selection]
        game.step(agent.step(observation, reward, terminated, truncated))
    return evaluate(game.rules, agents, observation="index")


def draw(verdicts, path):
    """A square for the phase that was learned, and in it a dot for the theory's."""
    figure, axes = plt.subplots(figsize=(5, 4.3), layout="constrained")
    for (x, y), verdict in verdicts.items():
        axes.scatter(x, y, s=1400, marker="s", color=COLOURS[verdict.phase])
        axes.scatter(x, y, s=100, color=COLOURS[verdict.theory_phase], edgecolor="black")
    for phase, colour in COLOURS.items():
        axes.scatter([], [], marker="s", color=colour, label=phase)
    axes.set(xlabel="specialization", ylabel="discount", title="Squares: learned. Dots: exact.")
    axes.set(xticks=SPECIALIZATIONS, yticks=DISCOUNTS, xmargin=0.09, ymargin=0.13)
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig(path)


if __name__ == "__main__":
    verdicts = {(s, gamma): learn(s, gamma) for s in SPECIALIZATIONS for gamma in DISCOUNTS}
    draw(verdicts, "phase_diagram.png")
    print("Saved phase_diagram.png")
