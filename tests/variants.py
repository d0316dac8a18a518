"""Variants that several test modules use."""

import random
from dataclasses import dataclass

from gathershare.envs import Rules, Variant
from gathershare.envs.variants import Commons, CostlyPunishment, Impunity


@dataclass(frozen=True)
class Unchanged(Variant):
    pass


@dataclass(frozen=True)
class Seasons(Variant):
    lean: float = 0.6
    worlds = ("rich", "poor")

    def food(self, rules, health, world):
        return super().food(rules, health, world) * (1 if world == "rich" else self.lean)

    def next_world(self, rules, world, food, split, answer):
        return {"rich": 0.9, "poor": 0.1} if world == "rich" else {"rich": 0.3, "poor": 0.7}


@dataclass(frozen=True)
class LateSpring(Variant):
    """Play starts without food. Nothing is paid for two rounds, and fasting tires nobody."""

    worlds = ("winter", "thaw", "spring")

    def food(self, rules, health, world):
        return super().food(rules, health, world) if world == "spring" else 0

    def next_health(self, rules, health, share):
        return super().next_health(rules, health, share) if share else health

    def next_world(self, rules, world, food, split, answer):
        return {"thaw" if world == "winter" else "spring": 1}


@dataclass(frozen=True)
class Sowing(Variant):
    """In a fallow field there is no food, yet the move matters: action 1 sows it."""

    worlds = ("ripe", "fallow")

    def food(self, rules, health, world):
        return 1.0 if world == "ripe" else 0.0

    def next_world(self, rules, world, food, split, answer):
        return {"ripe": 1} if world == "fallow" and split == 1 else {"fallow": 1}


@dataclass(frozen=True)
class Fine(Variant):
    """A rejection costs both players, even where there is no food."""

    fine: float = 0.1

    def shares(self, rules, food, split, answer):
        return (-self.fine, -self.fine) if answer else super().shares(rules, food, split, 0)


@dataclass(frozen=True)
class LastingTiredness(Variant):
    """A tired player needs a larger meal to recover, so that everybody's health matters."""

    extra: float = 0.2

    def next_health(self, rules, health, share):
        return super().next_health(rules, health, share - self.extra * (health == 0))


@dataclass(frozen=True)
class Drawn(Variant):
    """Each method draws its answer from the seed and its arguments. Many answers are zero."""

    seed: int = 0
    world_count: int = 2

    @property
    def worlds(self):
        return tuple("abc"[: self.world_count])

    def _rng(self, *arguments):
        return random.Random(repr((self.seed, *arguments)))

    def food(self, rules, health, world):
        rng = self._rng("food", health, world)
        has_none = rng.random() < (0.15 if health else 0.7)
        return 0.0 if has_none else rng.uniform(0.3, 1.5)

    def shares(self, rules, food, split, answer):
        rng = self._rng("shares", food, split, answer)
        if rng.random() < (0.15 if food else 0.85):
            return 0.0, 0.0
        return rng.uniform(-0.3, 1.3) * (food or 0.2), rng.uniform(-0.3, 1.0) * (food or 0.2)

    def next_health(self, rules, health, share):
        rng = self._rng("health", health if self.seed % 2 else 0, share)
        return rng.randrange(rules.health_levels)

    def next_world(self, rules, world, food, split, answer):
        rng = self._rng("world", world, food, split, answer)
        some = rng.sample(self.worlds, rng.randint(1, self.world_count))
        weights = {following: rng.uniform(0.1, 1) for following in some}
        return {following: weight / sum(weights.values()) for following, weight in weights.items()}


def random_variant(seed):
    return Drawn(seed, random.Random(seed).randint(1, 3))


def random_game(seed):
    """A random variant, with at most one of: memory, a third player, split or level of health."""
    rng = random.Random(f"game {seed}")
    more = rng.choice([{}, {}, {"memory": 1}, {"players": 3}, {"splits": 3}, {"health_levels": 3}])
    if "players" in more:
        more["weights"] = rng.choice([(0.5, 0.3, 0.2), (0.6, 0.0, 0.4)])
    else:
        more["specialization"] = rng.uniform(-0.8, 0.8)
        more["sharing"] = rng.choice(["dictator", "ultimatum"])
    return Rules(
        discount=rng.uniform(0.2, 0.8),
        noise=rng.choice([0, rng.random()]),
        recovery=rng.choice([0, 1, rng.random()]),
        variant=random_variant(seed),
        **more,
    )


GAMES = {
    "impunity": Rules(0.3, discount=0.7, sharing="ultimatum", variant=Impunity()),
    "punishment": Rules(
        0.2, discount=0.6, sharing="ultimatum", splits=3, variant=CostlyPunishment()
    ),
    "seasons": Rules(0.4, discount=0.8, threshold=0.28, variant=Seasons()),
    "seasons ultimatum": Rules(
        0.2, discount=0.7, noise=0.2, sharing="ultimatum", variant=Seasons()
    ),
    "seasons memory": Rules(discount=0.7, noise=0.3, memory=1, variant=Seasons()),
    "commons": Rules(players=3, discount=0.8, noise=0.3, recovery=1, variant=Commons()),
    "late spring": Rules(0.3, discount=0.8, variant=LateSpring()),
    "sowing": Rules(0.3, discount=0.7, variant=Sowing()),
    "fine": Rules(0.3, discount=0.6, sharing="ultimatum", variant=Fine()),
    "lasting": Rules(0.4, discount=0.7, noise=0.2, variant=LastingTiredness()),
}
