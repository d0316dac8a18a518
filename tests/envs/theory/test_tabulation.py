from dataclasses import dataclass
from itertools import count

import pytest
from players import Grudge, Latch, Stacked, Weary

from gathershare.agents import Fixed, best_response
from gathershare.envs import Rules, read_observation
from gathershare.envs.theory import evaluate


@pytest.mark.parametrize("kind", [Grudge, Latch, Weary, Stacked])
@pytest.mark.parametrize("rules", [Rules(noise=0.2), Rules(), Rules(sharing="ultimatum")])
def test_a_policy_that_remembers_gets_no_exact_verdict(rules, kind):
    with pytest.raises(ValueError, match=r"remembers.*memory.*estimate"):
        evaluate(rules, [kind(rules), kind(rules)])
    with pytest.raises(ValueError, match="remembers"):
        best_response(rules, kind(rules))


def test_a_subclass_of_our_own_players_is_searched_too():
    calls = count()

    @dataclass(frozen=True)
    class Moody(Fixed):
        def __call__(self, observation):
            return int(next(calls) > 100)

    with pytest.raises(ValueError, match="remembers"):
        evaluate(Rules(), Moody())


@pytest.mark.parametrize("rules", [Rules(noise=0.2), Rules(sharing="ultimatum")])
def test_a_cache_and_a_policy_without_idle_answers_pass(rules):
    cache = {}

    def strict(observation):
        seen = read_observation(rules, observation)
        if seen.health == (0,) or (seen.proposer == seen.seat) != (seen.offer is None):
            raise KeyError("no move")
        observation[:] = 7  # Nor may one policy's scribbling reach the next.
        return cache.setdefault(seen, 0)

    assert evaluate(rules, strict) == evaluate(rules, Fixed(1))


def test_the_search_is_bounded_in_a_large_game():
    calls = count()
    evaluate(Rules(players=5, health_levels=3), lambda seen: 0 * next(calls))
    assert next(calls) < 2 * 1215 + 6000


def test_policies_near_a_coin_flip_are_undecided():
    rules = Rules(discount=0.3, sharing="ultimatum")
    lucky = evaluate(rules, Fixed(0.49))
    assert (lucky.matches_theory, lucky.undecided) == (True, True)
    assert evaluate(rules, Fixed(0, accept_unequal=0.6)).undecided
    assert not evaluate(rules, Fixed(0.1)).undecided
    assert not evaluate(Rules(1), [Fixed(0), Fixed(0.5)]).undecided  # player_1 never proposes.
