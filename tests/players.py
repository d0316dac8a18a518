"""Players with a state of their own."""

from collections import deque

from gathershare.envs import read_observation


class Grudge:
    """Selfish after it saw the other player tired, which it sees only when it has no move."""

    def __init__(self, rules):
        self.rules, self.angry = rules, False

    def reset(self):
        self.angry = False

    def __call__(self, observation):
        seen = read_observation(self.rules, observation)
        if seen.proposer != seen.seat:
            self.angry = seen.health == (0,)
        return int(self.angry)


class Latch(Grudge):
    """Selfish for good once it was tired itself."""

    def __call__(self, observation):
        seen = read_observation(self.rules, observation)
        self.angry |= seen.proposer == seen.seat and seen.health == (0,)
        return int(self.angry)


class Weary:
    """Generous for its first thousand observations."""

    def __init__(self, rules):
        self.calls = 0

    def __call__(self, observation):
        self.calls += 1
        return int(self.calls > 1000)


class Stacked:
    """Leans a little on the observation from five steps ago."""

    def __init__(self, rules):
        self.frames = deque([0.0] * 6, maxlen=6)

    def __call__(self, observation):
        self.frames.append(observation[2])
        return [0.9 + 1e-4 * self.frames[0], 0.1 - 1e-4 * self.frames[0]]
