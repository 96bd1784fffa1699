"""The seam for fusion rules, and thresholds on their way through JSON."""

import json

import numpy as np
import pytest
from literal import unequal

import mcfusion as mc
from mcfusion.detection.rules import RULES, FusionRule
from mcfusion.detection.thresholds import VoteWeights


class FirstDecides(FusionRule):
    def vote_weights(self, s, thresholds, average, history=None):
        weights = np.eye(s.receivers, 1).repeat(thresholds.points, axis=1)
        return VoteWeights(weights, needed=np.full(thresholds.points, 0.5))


@pytest.mark.slow
def test_a_new_rule_is_one_class_and_one_line(monkeypatch):
    monkeypatch.setitem(RULES, "first", lambda s: FirstDecides("first"))
    alone = mc.optimal_thresholds(unequal(1), "or")
    best = mc.optimal_thresholds(unequal(), "first")
    assert (best.xi_rx, best.xi_fc, best.error) == (alone.xi_rx, alone.xi_fc, pytest.approx(alone.error))
    run = mc.simulate(unequal(), "first", best.xi_rx, best.xi_fc, engine="poisson")
    assert abs(run.total - alone.error) < run.high - run.low


class FirstCountsDouble(FusionRule):
    def vote_weights(self, s, thresholds, average, history=None):
        return VoteWeights(np.tile([[2.0], [1], [1]], thresholds.points), np.full(thresholds.points, 2))


def test_votes_that_weigh_exactly_what_is_needed_make_a_one(monkeypatch):
    monkeypatch.setitem(RULES, "double", lambda s: FirstCountsDouble("double"))
    s = mc.paper_scenario(reporting="perfect")
    link = mc.error_probability(mc.paper_scenario(1, reporting="perfect"), 1, 5, history="1")
    found = mc.error_probability(s, "double", 5, history="1")
    assert found.miss == pytest.approx(link.miss * (1 - (1 - link.miss) ** 2))
    assert found.false_alarm == pytest.approx(1 - (1 - link.false_alarm) * (1 - link.false_alarm**2))
    run = mc.simulate(s, "double", 5, sequences=5000, engine="poisson")
    assert abs(run.total - mc.error_probability(s, "double", 5).total) < run.high - run.low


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
