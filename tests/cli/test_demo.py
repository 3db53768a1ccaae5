import re

import pytest

from tests.cli.commands import qbd


def row(outcome, label):
    return re.search(rf"^{label}  +(.*)$", outcome.out, re.MULTILINE)[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_message_and_the_channel_are_recovered(seed):
    outcome = qbd("demo", "--seed", seed)
    assert (outcome.code, outcome.err) == (0, "")
    assert row(outcome, "recovered") == row(outcome, "sent") != row(outcome, "echoes ignored")
    # The tolerance of 1e-8 on the residual, times a generous condition number.
    assert 0 < float(row(outcome, "channel error")) < 1e-6
    assert 0 < float(row(outcome, "message error")) < 1e-6
    assert re.match(r"[1-9]\d* with B, [1-9]\d* with C", row(outcome, "products"))


def test_any_text_survives_noise():
    outcome = qbd("demo", "--message", "Grüße, 世界", "--snr", 20)
    assert row(outcome, "recovered") == "Grüße, 世界"
    assert 1e-3 < float(row(outcome, "channel error")) < 0.2
