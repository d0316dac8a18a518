"""How far a meeting in turns is from one shared game, for docs/how-to/meetings.md.

    python docs/measurements/meetings.py distance [CASE ...]
    python docs/measurements/meetings.py time

Two Q-learners with different settings can meet both ways. The first always runs a training loop.
The second is seated in that loop's games as an agent, or else runs a loop of its own.
"""

import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from queue import SimpleQueue
from tempfile import TemporaryDirectory

import numpy as np

from gathershare.agents import QAgent
from gathershare.agents.meeting import train_with_partner
from gathershare.agents.meeting_in_turns import train_one_side
from gathershare.agents.user_learners import UserAgent, UserFunction
from gathershare.envs import Arena, Rules
from gathershare.envs.agent import Transition
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.verdict import judge
from gathershare.experiments import train

ROUNDS, SEEDS = 10_000, 16
MORE_SEEDS = {("ultimatum", "first"): 48}  # So few seeds differ there that 16 show no noise.
SECOND = {"epsilon": (0.4, 0.02), "step_size_decay": 0.04, "initial_q": 1.0}
GAMES = {  # They lie near the boundaries of the phases, where seeds end differently.
    "first": [
        {"discount": 0.55},
        {"discount": 0.6, "specialization": 0.4},
        {"discount": 0.65, "specialization": -0.5},
    ],
    "other": [
        {"discount": 0.5, "specialization": -0.2, "inequity": 0.3, "noise": 0.1, "threshold": 0.45},
        {"discount": 0.7, "specialization": 0.3, "inequity": 0.7, "noise": 0.1},
        {"discount": 0.8, "specialization": 0.3, "inequity": 0.7, "noise": 0.1},
    ],
}
CASES = {  # What is added to the games, and how many games each of the two loops plays at once.
    "dictator": ({}, 1, 1),
    "ultimatum": ({"sharing": "ultimatum"}, 1, 1),
    "memory": ({"memory": 1}, 1, 1),
    "batches-256": ({}, 256, 256),
    "batches-1000": ({}, 1000, 1000),
    "mixed-256": ({}, 256, 1),
}


def one_game(make_env, rounds, seed, **settings):
    """A QAgent in one seat of one game."""
    env = make_env("gymnasium", horizon="fixed", observation="index")
    rng = np.random.default_rng(seed)
    agent = QAgent(env.action_space.n, env.learner_discount, rounds, rng, **settings)
    seen, _ = env.reset(seed=seed + 1)
    for _ in range(rounds):
        action = agent.act(seen)
        after, reward, terminated, truncated, _ = env.step(action)
        agent.learn(Transition(seen, action, reward, after, terminated))
        seen = env.reset()[0] if terminated or truncated else after
    return {env.seat: agent.policy}


def many_games(make_env, rounds, seed, games, **settings):
    """A QAgent in one seat of many games. It learns from every round, one after the other."""
    env = make_env("gymnasium", games=games, horizon="fixed", observation="index")
    rng = np.random.default_rng(seed)
    agent = QAgent(env.single_action_space.n, env.learner_discount, rounds, rng, **settings)
    seen, _ = env.reset(seed=seed + 1)
    for _ in range(rounds // games):
        actions = [agent.act(one) for one in seen.tolist()]
        following, rewards, terminated, _, info = env.step(actions)
        after = info.get("final_obs", following)
        columns = seen.tolist(), actions, rewards.tolist(), after.tolist(), terminated.tolist()
        for step in zip(*columns, strict=True):
            agent.learn(Transition(*step))
        seen = following
    return {env.seat: agent.policy}


def loop(games, **settings):
    if games == 1:
        return partial(one_game, **settings)
    return partial(many_games, games=games, **settings)


def given(kind, code, **settings):
    return kind(partial(nullcontext, code), settings)


def shared(first, arena):
    partner = given(UserAgent, QAgent, **SECOND)
    return train_with_partner(given(UserFunction, loop(first)), partner, 0, arena, arena.seed, 1)


def in_turns(first, second, arena):
    """These two loops share no generator, so threads give what two processes would, sooner."""
    loops = given(UserFunction, loop(first)), given(UserFunction, loop(second, **SECOND))
    inboxes = SimpleQueue(), SimpleQueue()

    def train_side(side):
        def swap(value):
            inboxes[1 - side].put(value)
            return inboxes[side].get()

        own = Arena(arena.rules, arena.budget, seed=arena.seed)
        return train_one_side(loops[side], side == 1, 0, own, 1, swap)

    with ThreadPoolExecutor(2) as threads:
        found, _ = threads.map(train_side, (0, 1))
    return found


def outcomes(meet, rules, seeds):
    """Every seed's outcome: a number for which of the players share more often than not."""
    found = []
    for seed in range(seeds):
        table = meet(Arena(rules, ROUNDS, seed=seed)).tables[-1]
        first, second = judge(states_of(rules), table).generosity
        found.append(2 * (first > 0.5) + (second > 0.5))
    return found


def total_variation(some, others):
    """The share of the runs that would have to end differently for two samples to be alike."""
    return (Counter(some) - Counter(others)).total() / len(some)


def noise(sample):
    """The mean distance between two samples that are both drawn from this one."""
    pairs = np.random.default_rng(0).choice(sample, (1000, 2, len(sample)))
    return np.mean([total_variation(*pair) for pair in pairs.tolist()])


def distances(names):
    print("| case | games | distance | noise | ratio | worst game |\n|---|---|---|---|---|---|")
    for name in names or CASES:
        added, first, second = CASES[name]
        for label, games in GAMES.items():
            seeds = MORE_SEEDS.get((name, label), SEEDS)
            each, noises = [], []
            for fields in games:
                rules = Rules(**fields, **added)
                in_one_game = outcomes(partial(shared, first), rules, seeds)
                apart = outcomes(partial(in_turns, first, second), rules, seeds)
                each.append(total_variation(in_one_game, apart))
                noises.append(noise(in_one_game))
            far, usual = np.mean(each), np.mean(noises)
            figures = f"{far:.3f} | {usual:.3f} | {far / usual:.1f} | {max(each):.2f}"
            print(f"| {name} | {label} | {figures} |", flush=True)


def seconds(**keys):
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        train(rounds=100_000, seeds=4, out=folder, **keys)
        return time.perf_counter() - start


def times():
    """Each learner alone plays beside a fixed partner. All runs use every core."""
    learners = {"ppo": "ppo", "one game": {"one": loop(1)}, "256 games": {"many": loop(256)}}
    alone = {name: seconds(algo=one, partner="equal") for name, one in learners.items()}
    print("| learner | partner | alone, s | in turns, s | ratio |\n|---|---|---|---|---|")
    for first, second in ("one game",) * 2, ("256 games",) * 2, ("ppo", "one game"):
        (partner,) = learners[second].values()
        met = seconds(algo=learners[first], partner={"second": partner})
        both = alone[first] + alone[second]
        print(f"| {first} | {second} | {both:.1f} | {met:.1f} | {met / both:.2f} |", flush=True)


if __name__ == "__main__":
    times() if sys.argv[1] == "time" else distances(sys.argv[2:])
