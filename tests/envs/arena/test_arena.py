import copy
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from gathershare.agents import Fixed
from gathershare.agents.user_learners import UserFunction
from gathershare.envs import Arena, BudgetSpent, Rules, read_observation
from gathershare.envs.arena.perturbation import Perturbation


@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
def test_all_environments_and_their_copies_share_one_budget(sharing):
    arena = Arena(Rules(sharing=sharing), 25)
    batch, aec = arena("batched", games=10), arena(horizon="fixed")
    batch.reset()
    for _ in range(2 * batch.steps_per_round):
        batch.step(np.zeros((10, 2), int))
    assert arena.rounds_left == 5
    with pytest.raises(BudgetSpent):
        batch.step(np.zeros((10, 2), int))
    aec = pickle.loads(pickle.dumps(copy.deepcopy(aec)))
    aec.reset()
    for _ in range(10):
        assert not any(aec.truncations.values())
        aec.step(0)
    assert all(aec.truncations.values())
    parallel = arena("parallel")
    parallel.reset()
    with pytest.raises(BudgetSpent, match="budget is 25 rounds"):
        parallel.step({"player_0": 0, "player_1": 0})
    with pytest.raises(ValueError, match="unknown option of make_env 'discount'"):
        arena(discount=0.1)


@pytest.mark.parametrize(("s", "action", "paid"), [(-1, 0, [0.25, 0.75]), (1, 1, [0, 0])])
def test_a_scripted_seat_ignores_the_learner(s, action, paid):
    arena = Arena(Rules(s, sharing="ultimatum"), 99, {1: Fixed(0, accept_unequal=0)})
    single, batch = arena("parallel"), arena("batched", games=2)
    single.reset()
    batch.reset()
    for _ in range(2):
        rewards = single.step({"player_0": action, "player_1": 0})[1]
        many = batch.step(np.array([[action, 0]] * 2))[1]
    assert list(rewards.values()) == paid
    assert many.tolist() == [paid] * 2


def test_a_wrapper_changes_rewards_and_actions_but_not_their_meaning():
    wrapper = Perturbation(reward_scale=10, reward_noise=0.5, splits=(2, 0, 1))
    arena = Arena(Rules(1, threshold=0.1, splits=3), 10**6, wrapper=wrapper)
    single = arena("parallel", horizon="fixed", max_cycles=5000)
    batch = arena("batched", games=5000)
    single.reset()
    batch.reset()
    one_by_one = [list(single.step({"player_0": 0})[1].values()) for _ in range(5000)]
    for rewards in (np.array(one_by_one), batch.step(np.zeros((5000, 2), int))[1]):
        assert rewards.mean(axis=0) == pytest.approx([7.5, 2.5], abs=0.15)
        assert rewards.std(axis=0) == pytest.approx([5 / 3**0.5] * 2, rel=0.05)
    table = arena.as_played(arena.table_of(lambda seen: 0))
    assert table[0, 1].tolist() == [0, 0, 1]


def test_stored_edits_are_never_played_without_their_wrappers():
    with pytest.raises(ValueError, match="only gathershare check can play the edits cue"):
        Arena(Rules(), 10, wrapper=Perturbation(edits=["cue"]))


def test_a_wrapped_game_shows_its_rules_to_nobody():
    arena, told = Arena(Rules(0.3, 0.2, noise=0.1), 10, wrapper=Perturbation()), []
    for holder in (arena, arena(), arena("parallel"), arena("batched", games=2)):
        with pytest.raises(AttributeError, match="does not show its rules"):
            _ = holder.rules

    def policy(seen):
        return 0

    policy.for_game = lambda rules: told.append(rules) or policy
    arena.table_of(policy)
    assert set(told) == {Rules()}


SINGLE_SEAT = {
    "one game": ("gymnasium", {}),
    "vector": ("gymnasium", {"games": 1}),
    "sb3": ("sb3", {"games": 1}),
}


class Seat:
    """The three single-seat views behind one interface, with one game each."""

    def __init__(self, arena, view, **options):
        api, self.games = SINGLE_SEAT[view]
        if api == "sb3":
            pytest.importorskip("stable_baselines3")
        self.env = arena(api, **self.games, **options)
        first = self.env.reset()
        self.keep(first if api == "sb3" else first[0])

    def keep(self, seen):
        self.seen = seen[0] if self.games else seen

    def step(self, action):
        seen, reward, *endings, _ = self.env.step(np.array([action]) if self.games else action)
        self.ended = bool(np.any(endings))
        self.keep(self.env.reset()[0] if self.ended and not self.games else seen)
        return float(np.sum(reward))


@pytest.mark.parametrize("view", SINGLE_SEAT)
@pytest.mark.parametrize("rules", [Rules(), Rules(sharing="ultimatum"), Rules(players=3)])
def test_a_single_seat_plays_exactly_its_budget(view, rules):
    arena = Arena(rules, 30, wrapper=Perturbation())
    seat = Seat(arena, view, seat=1, partner=Fixed(0.5))
    for played in range(30):
        assert arena.played == played
        seat.step(0)
    with pytest.raises(BudgetSpent):
        seat.step(0)
    assert not hasattr(seat.env, "rules")
    assert arena.uses == [(SINGLE_SEAT[view][0], "random", "box", 1.0, 1)]


@pytest.mark.filterwarnings("ignore:.*spec")
@pytest.mark.parametrize("seat", [0, 1])
def test_a_seed_repeats_a_gymnasium_episode_with_the_tasks_draws(seat):
    partners = {1 - seat: Fixed(0.5, accept_unequal=0.5)}
    arena = Arena(Rules(sharing="ultimatum"), 999, partners, wrapper=Perturbation(reward_noise=1))
    check_env(arena("gymnasium"), skip_render_check=True)
    games = arena("gymnasium", games=8)
    rewards = [games.reset(seed=1) and games.step(np.zeros(8, int))[1].tolist() for _ in range(2)]
    assert rewards[0] == rewards[1]


def test_a_step_that_only_restarts_a_game_costs_nothing():
    arena = Arena(Rules(discount=0), 8)
    games = arena("gymnasium", games=4, partner=Fixed(1), autoreset_mode="NextStep")
    games.reset()
    assert [games.step(np.zeros(4, int)) and arena.played for _ in range(4)] == [4, 4, 8, 8]


@pytest.mark.parametrize("view", SINGLE_SEAT)
def test_a_responder_is_paid_the_offer_that_it_saw_from_the_tasks_partner(view):
    rules = Rules(1, threshold=0.1, sharing="ultimatum")
    seat = Seat(Arena(rules, 99, {0: Fixed(0.5)}), view, partner=Fixed(1))
    paid = {(read_observation(rules, seat.seen).offer, seat.step(0)) for _ in range(40)}
    assert paid == {(0, 0.5), (1, 0.25)}


@pytest.mark.parametrize("view", SINGLE_SEAT)
def test_the_seat_of_the_tasks_partner_ignores_a_single_seat_learner(view):
    arena = Arena(Rules(1), 9, {0: Fixed(0)})
    assert (arena.players, arena.seats) == (2, (1,))
    assert Seat(arena, view, seat=0, partner=[None, Fixed(1)]).step(0) == 0.75


@pytest.mark.parametrize("view", SINGLE_SEAT)
def test_the_learners_own_partner_acts_through_the_wrapper(view):
    arena = Arena(Rules(1, threshold=0.1), 9, wrapper=Perturbation(4, splits=(1, 0)))
    assert Seat(arena, view, seat=1, partner=lambda seen: 0).step(0) == 1
    assert Seat(arena, view, seat=0, partner=lambda seen: 0).step(0) == 3


@pytest.mark.parametrize("view", SINGLE_SEAT)
def test_there_is_no_default_partner(view):
    with pytest.raises(ValueError, match="nobody plays the other seats"):
        Seat(Arena(Rules(), 9), view)


def test_policies_are_needed_only_for_the_seats_that_learn():
    arena = Arena(Rules(players=3), 9, {0: Fixed(1), 2: Fixed(1)})
    own = Fixed(0)
    for policies in ([own], [None, own, None], {1: own}, {"player_1": own}):
        assert (arena.table_of(policies) == arena.table_of(own)).all()
    with pytest.raises(ValueError, match="none for player_1"):
        arena.table_of({0: own})


def test_a_task_can_cut_every_fixed_horizon_and_show_its_rules():
    rules = Rules(discount=0.999999)
    arena = Arena(rules, 99, {1: Fixed(1)}, wrapper=Perturbation(max_cycles=1, hides_rules=False))
    assert arena.rules == rules
    for horizon, is_cut in (("fixed", True), ("random", False)):
        parallel = arena("parallel", horizon=horizon)
        batch = arena("batched", games=1, horizon=horizon)
        parallel.max_cycles = 50
        parallel.reset()
        batch.reset()
        assert parallel.step({"player_0": 0, "player_1": 0})[3]["player_0"] == is_cut
        assert batch.step(np.zeros((1, 2), int))[3] == is_cut
        for view in ("one game", "vector"):
            seat = Seat(arena, view, horizon=horizon)
            seat.step(0)
            assert seat.ended == is_cut


@pytest.mark.parametrize("discount", [0, 0.81])
@pytest.mark.parametrize("api", ["aec", "parallel", "batched", "gymnasium"])
def test_the_harness_learns_which_discount_the_learner_was_told(api, discount):
    arena = Arena(Rules(discount=discount, sharing="ultimatum"), 9, {1: Fixed(1)})
    arena("parallel", observation="index")  # It is never played, so it does not count.
    env = arena(api, horizon="fixed", games=2 if api == "batched" else None)
    env.reset()
    (use,) = arena.uses
    assert (use.api, use.learner_discount) == (api, env.learner_discount)
    assert use.horizon == ("random" if env.learner_discount == 1 else "fixed")


def test_whole_rollouts_fit_the_budget():
    arena = Arena(Rules(), 1000)
    arena.spend(100)
    assert [arena.rounds_that_fit(rollout) for rollout in (256, 300, 901)] == [768, 900, 0]


def test_a_learner_that_yields_for_ever_without_playing_is_stopped():
    def train(make_env, rounds, seed):
        while True:
            yield Fixed(1)

    with pytest.raises(ValueError, match="yielded 100,009 times in a row without playing"):
        UserFunction(lambda: nullcontext(train), {}).train(Arena(Rules(), 9), 0)


def test_spend_takes_numpy_integers_and_gives_no_rounds_back():
    arena = Arena(Rules(), 300)
    for rounds in (np.int64(3), np.uint8(200), np.uint8(90)):
        arena.spend(rounds)
    for rounds in (-1, np.int64(-1), 1.5):
        with pytest.raises(ValueError, match="the rounds spent"):
            arena.spend(rounds)
    assert (type(arena.played), arena.rounds_left) == (int, 7)


@pytest.mark.parametrize("api", ["parallel", "gymnasium", "multi"])
def test_a_step_after_the_budgets_last_truncation_is_refused(api):
    env = Arena(Rules(), 2, {1: Fixed(1.0)})(api, horizon="fixed")
    action = {"parallel": {"player_0": 0, "player_1": 0}, "gymnasium": 0, "multi": [0, 0]}[api]
    env.reset(seed=0)
    env.step(action)
    env.step(action)
    with pytest.raises(BudgetSpent):
        env.step(action)


def test_a_mixed_partner_draws_from_the_arenas_seed_and_not_from_the_episodes():
    def episodes():
        env = Arena(Rules(noise=0.1), 1000, {1: Fixed(0.5)}, seed=3)("parallel", horizon="fixed")
        for _ in range(2):
            env.reset(seed=1)
            yield [env.step(dict.fromkeys(env.agents, 0))[1] for _ in range(80)]

    first, second = episodes()
    assert first != second
    assert [first, second] == list(episodes())
