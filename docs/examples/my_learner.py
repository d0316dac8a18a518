"""Independent SARSA with averaging step sizes."""

import random
from collections import defaultdict


def train(make_env, rounds, seed, least_epsilon=0.02):
    env = make_env("parallel", horizon="fixed", observation="index")
    rng, actions = random.Random(seed), range(env.action_space("player_0").n)
    q, visits = defaultdict(float), defaultdict(int)  # Seats never share an observation.

    def greedy(seen):
        return max(actions, key=lambda action: q[seen, action])

    def explore(observations):
        epsilon = least_epsilon + 0.4 * (make_env.rounds_left / rounds) ** 2
        return {
            name: rng.choice(actions) if rng.random() < epsilon else greedy(seen)
            for name, seen in observations.items()
        }

    while make_env.rounds_left:
        seen, _ = env.reset(seed=rng.randrange(2**31))
        moves = explore(seen)
        while env.agents:
            after, rewards, terminated, _, _ = env.step(moves)
            next_moves = explore(after)
            for name, reward in rewards.items():
                move = seen[name], moves[name]
                ahead = 0 if terminated[name] else q[after[name], next_moves[name]]
                visits[move] += 1
                q[move] += (reward + env.learner_discount * ahead - q[move]) / visits[move] ** 0.6
            seen, moves = after, next_moves
    return [greedy] * len(env.possible_agents)
