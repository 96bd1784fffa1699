"""A rule of one's own, ties in a weighted vote, and results on their way through JSON."""

import json

import numpy as np
import pytest
from literal import unequal
from scipy import stats

import mcfusion as mc
from mcfusion.model.link import Errors
from mcfusion.rules.fusion import Rule
from mcfusion.rules.thresholds import VoteWeights
from mcfusion.rules.votes import count_votes, one_by_one, weighted_vote


class Seconded(Rule):
    """Decide "1" when RX1 votes "1", and at least one other receiver does too."""

    def decide(self, heard, thresholds):
        return heard[0] & np.any(heard[1:], axis=0)

    def fuse(self, thresholds, links):
        first, *others = one_by_one(links)
        any_other = count_votes(1, {(k,): errors for k, errors in enumerate(others)})
        return Errors(
            miss=first.miss + (1 - first.miss) * any_other.miss,
            false_alarm=first.false_alarm * any_other.false_alarm,
        )


@pytest.fixture
def seconded(monkeypatch):
    """The rule's name. This stands for the line that `read_rule` would gain."""
    for module in "error", "optimum.best", "simulation.run":
        monkeypatch.setattr(f"mcfusion.{module}.read_rule", lambda s, name: Seconded(name, links=3, k=3, n=2))
    return "seconded"


def test_a_new_rule_has_the_error_of_its_formula(seconded):
    s = mc.paper_scenario(reporting="perfect", sequence_length=1, rx_noise=0.5)
    xi = np.array([7, 40])  # at the second, a link's false alarm is far below 1e-16
    means = mc.mean_counts(s).sum(axis=(1, 2))[:, None]
    (a, b, c), alarm = stats.poisson.sf(xi - 1, means + 2.5), stats.poisson.sf(xi - 1, 2.5)
    found = mc.error_probability(s, seconded, xi, model="poisson")
    assert found.miss == pytest.approx(1 - a * (b + c - b * c))
    assert found.false_alarm == pytest.approx(alarm**2 * (2 - alarm), rel=1e-9, abs=0)


@pytest.mark.parametrize("importance", [False, True])
@pytest.mark.parametrize(("model", "engine"), [("poisson", "poisson"), ("molecules", "particle")])
def test_the_analysis_of_a_new_rule_agrees_with_its_simulation(seconded, model, engine, importance):
    s = mc.paper_scenario(sequence_length=4)
    xi_rx = mc.per_receiver(5, 7, 8)  # so that it matters which receiver comes first
    expected = mc.error_probability(s, seconded, xi_rx, 3, model=model).total
    run = mc.simulate(s, seconded, xi_rx, 3, 20_000, engine=engine, importance=importance)
    assert abs(run.total - expected) < run.high - run.low < 0.3 * expected


def test_the_search_finds_the_best_thresholds_of_a_new_rule(seconded):
    s = mc.paper_scenario(reporting="perfect", sequence_length=4)
    everywhere = mc.per_receiver(*np.ogrid[:12, :12, :12])
    errors = mc.error_probability(s, seconded, everywhere, model="poisson").total
    best = mc.optimal_thresholds(s, seconded, shared=False, model="poisson")
    assert best.is_global
    assert best.error == pytest.approx(errors.min())


def test_votes_that_weigh_exactly_what_is_needed_make_a_one():
    miss, false_alarm = 0.1, 0.2
    link = Errors(np.array([[miss]]), np.array([[false_alarm]]))
    found = weighted_vote(VoteWeights(np.array([[2.0], [1], [1]]), needed=np.array([2])), {(0, 1, 2): link})
    assert found.miss.item() == pytest.approx(miss * (1 - (1 - miss) ** 2))
    assert found.false_alarm.item() == pytest.approx(1 - (1 - false_alarm) * (1 - false_alarm**2))


def test_a_weighted_vote_is_a_polynomial_also_of_complex_chances():
    a, b, c = 0.1 + 0.2j, 0.3 - 0.1j, 0.2 + 0.4j  # as the analysis of absorbing receivers gives them
    links = {(k,): Errors(np.array([[p]]), np.array([[p]])) for k, p in enumerate((a, b, c))}
    found = weighted_vote(VoteWeights(np.array([[2.0], [1], [1]]), needed=np.array([2])), links)
    assert found.false_alarm.item() == pytest.approx(a + (1 - a) * b * c)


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
