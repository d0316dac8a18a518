"""No two learners of a report have one label."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gathershare.experiments.plan import Learner, labels


def program(arguments, checksum="abcdef"):
    return Learner("p.py", f"python p.py {{env}} {arguments}", {}, "program", checksum=checksum)


@pytest.mark.parametrize(
    ("learners", "expected"),
    [
        ([program("--lr 1 -v"), program("--lr 2 -v")], ["p.py (--lr 1)", "p.py (--lr 2)"]),
        ([program(""), program("--double")], ["p.py", "p.py (--double)"]),
        ([program("1 2"), program("2 1")], ["p.py (1 2)", "p.py (2 1)"]),
        ([program("", "111111"), program("", "222222")], [f"p.py (code {k * 6})" for k in "12"]),
    ],
)
def test_a_label_says_what_differs(learners, expected):
    assert labels(learners) == expected


@given(st.sets(st.tuples(st.text("a- ", max_size=4), st.sampled_from(["1abcdef", "2abcdef", ""]))))
def test_labels_always_differ(commands):
    assert len(set(labels([program(*command) for command in commands]))) == len(commands)
