"""Ties in a weighted vote, and results on their way through JSON."""

import json

import numpy as np
import pytest
from literal import unequal

import mcfusion as mc
from mcfusion.model.link import Errors
from mcfusion.rules.thresholds import VoteWeights
from mcfusion.rules.votes import weighted_vote


def test_votes_that_weigh_exactly_what_is_needed_make_a_one():
    miss, false_alarm = 0.1, 0.2
    link = Errors(np.array([[miss]]), np.array([[false_alarm]]))
    found = weighted_vote(VoteWeights(np.array([[2.0], [1], [1]]), needed=np.array([2])), {(0, 1, 2): link})
    assert found.miss.item() == pytest.approx(miss * (1 - (1 - miss) ** 2))
    assert found.false_alarm.item() == pytest.approx(1 - (1 - false_alarm) * (1 - false_alarm**2))


def test_thresholds_come_back_from_json_as_they_were():
    s = unequal(reporting="perfect")
    best = mc.optimal_thresholds(s, shared=False)
    stored = json.loads(json.dumps(best.to_dict()))
    assert mc.error_probability(s, stored["rule"], stored["xi_rx"], stored["xi_fc"]).total == best.error


@pytest.mark.slow
def test_every_result_is_plain_data():
    s = mc.paper_scenario(reporting="perfect")
    curve = mc.error_probability(s, 2, [6, 7])
    assert curve.to_dict()["total"] == curve.total.tolist()
    for result in (
        curve,
        mc.roc_curve(s),
        mc.optimal_thresholds(s, 1, "convex"),
        mc.simulate(s, 2, [6], None, 99),
    ):
        assert json.loads(json.dumps(result.to_dict())) == result.to_dict()
