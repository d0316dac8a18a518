"""What people naturally give as policies works, or is refused with the way out."""

import warnings

import numpy as np
import pytest

from gathershare.agents import Fixed, QAgent
from gathershare.envs import Arena, Rules
from gathershare.envs.theory import estimate, evaluate

RULES = Rules(discount=0.5)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def generosity(policies, observation="box"):
    return evaluate(RULES, policies, observation).generosity[0]


def returning(output):
    return lambda seen: output


def leaning(torch, layer):
    """The layer, with weights that make its softmax (0.25, 0.75) on any observation."""
    with torch.no_grad():
        layer.weight.zero_()
        (layer.bias if hasattr(layer, "bias") else layer.weight)[..., 1] = np.log(3)
    if hasattr(layer, "bias"):
        layer.bias.data[0] = 0
    return layer


@pytest.mark.parametrize("kind", ["plain", "needs a batch", "double", "bfloat16", "indices"])
def test_a_network_is_a_policy(torch, kind):
    layer = torch.nn.Embedding(8, 2) if kind == "indices" else torch.nn.Linear(5, 2)
    softmax = torch.nn.Softmax(1 if kind == "needs a batch" else -1)
    network = torch.nn.Sequential(leaning(torch, layer), softmax)
    network.to(getattr(torch, kind, torch.float32))
    found = generosity([network, Fixed(1)], "index" if kind == "indices" else "box")
    assert found == pytest.approx(0.25, abs=0.005 if kind == "bfloat16" else 1e-6)


def test_a_container_of_networks_is_read_by_seat(torch):
    nn = torch.nn
    seats = [nn.Sequential(leaning(torch, nn.Linear(5, 2)), nn.Softmax(-1)) for _ in range(2)]
    seats[1][0].bias.data *= -1
    by_name, by_number = (
        {"player_1": seats[1], "player_0": seats[0]},
        {"1": seats[1], "0": seats[0]},
    )
    for given in (nn.ModuleList(seats), nn.ModuleDict(by_name), nn.ModuleDict(by_number)):
        assert evaluate(RULES, given).generosity == pytest.approx((0.25, 0.75))

    class OneNetwork(nn.ModuleList):
        def forward(self, seen):
            return self[1](seen)

    assert evaluate(RULES, OneNetwork(seats)).generosity == pytest.approx((0.75, 0.75))
    with pytest.raises(ValueError, match="need 2 policies"):
        evaluate(RULES, nn.ModuleList(seats[:1]))


def test_a_network_that_cannot_be_used_gets_advice(torch):
    with pytest.raises(ValueError, match=r"shape \(5,\).*as_tensor"):
        generosity(torch.nn.Linear(7, 2))
    with pytest.raises(ValueError, match=r"softmax of logits.*argmax"):
        generosity(leaning(torch, torch.nn.Linear(5, 2)))


def test_one_network_with_a_state_cannot_serve_two_seats(torch):
    class Recurrent(torch.nn.Module):
        def reset(self):
            pass

    with pytest.raises(ValueError, match="each seat needs one of its own"):
        estimate(RULES, Recurrent())


def test_distributions_and_half_precision_are_read(torch):
    probs = torch.tensor([0.3, 0.7])
    outputs = [torch.distributions.Categorical(logits=probs.log() + 5), probs.half().numpy()]
    for output in [*outputs, probs.half(), probs.bfloat16()]:
        assert Arena(RULES, 1).table_of(returning(output), 10)[0, 1] == pytest.approx(
            [0.3, 0.7], abs=0.002
        )
    with pytest.raises(ValueError, match="softmax"):
        generosity(returning(torch.tensor([0.3, 0.6]).bfloat16()))


def test_an_action_without_a_recurrent_state_is_read():
    assert generosity(returning((np.array(1), None))) == 0


@pytest.mark.parametrize(
    ("output", "advice"),
    [
        ((1, -0.3), "alone"),
        ((1, np.zeros(4)), "recurrent policy keeps its state"),
        ((np.array([0.5, 0.5]), 0.7), "alone"),
        ([-1.0, 2.0], "softmax"),
        ([np.nan, np.nan], "diverged"),
        (1.0, r"int\(\)"),
        (True, r"int\(\)"),
    ],
)
def test_other_outputs_get_advice(output, advice):
    with pytest.raises(ValueError, match=f"neither an action.*{advice}"):
        generosity(returning(output))


@pytest.mark.parametrize(
    "q",
    [np.zeros((8, 2)), [[0.0, 1.0]] * 8, {3: [0.0, 1.0]}, {(3, 0): 0.5}, [np.zeros((8, 2))] * 2],
)
def test_a_q_table_gets_advice(q):
    with pytest.raises(ValueError, match=r"Q table.*argmax"):
        generosity(q)


def test_an_object_that_is_no_policy_gets_advice():
    class Agent:
        act = QAgent.act

    with pytest.raises(ValueError, match=r"player_1 must be callable.*calls its act\(\)"):
        generosity([Fixed(), Agent()])


def test_only_a_pair_with_two_readings_draws_a_warning():
    for pair in [(1, 0.0), (np.int64(1), np.float32(-0.0)), [0, 1.0], (1, 0), [0, 1], (True, 0)]:
        with pytest.warns(UserWarning, match="log-probability"):
            assert generosity(returning(pair)) == pair[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for pair in [(1.0, 0.0), (1.0, 0), np.array([1, 0])]:
            assert generosity(returning(pair)) == 1
