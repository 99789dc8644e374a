"""Which hypotheses are retained."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate
from oracle import random_prior

from hybrid_belief_ros import Config, HybridBeliefError, Slam
from hybrid_belief_ros.belief.hypotheses import Hypotheses
from hybrid_belief_ros.belief.policy import Policy
from hybrid_belief_ros.belief.posterior import Posterior
from hybrid_belief_ros.belief.priors import Independent, Part
from hybrid_belief_ros.belief.search import best_hypotheses
from hybrid_belief_ros.sim import scenarios

WORLD = scenarios.demo(steps=60)
FRAMES = list(WORLD.frames())


def independent(log_psi):
    hypotheses = Hypotheses(Independent(np.zeros(3)), "xyz", None)
    objects = log_psi.shape[1]
    whole = Part(np.arange(objects))
    hypotheses.update("abcdef"[:objects], whole, whole.members, lambda _: log_psi)
    return hypotheses


def test_the_demo_prunes_the_truth_and_brings_it_back():
    slam, misled = Slam(WORLD.config), []
    for frame in FRAMES:
        belief = slam.update(frame)
        if all(
            dict(zip(belief.objects, h.classes, strict=True))["A"] != "person"
            for h in belief.hypotheses
        ):
            misled.append(belief.pruned_mass_upper)
    assert len(misled) > 5
    assert min(misled) > 0.05
    assert belief.certified
    assert (
        dict(zip(belief.objects, belief.hypotheses[0].classes, strict=True)) == WORLD.truth.classes
    )


def test_the_fixed_policy_keeps_its_set_whatever_is_seen():
    wrong = (
        "{A: chair, B: chair, C: chair, D: chair, E: chair, F: chair}",
        "{A: plant, B: person}",
    )
    belief = estimate(
        replace(WORLD.config, hypotheses_policy="fixed", hypotheses_fixed=wrong), FRAMES
    ).belief()
    kept = [dict(zip(belief.objects, h.classes, strict=True)) for h in belief.hypotheses]
    assert {(each["A"], each["B"], each["D"]) for each in kept} == {
        ("chair",) * 3,
        ("plant", "person", "plant"),
    }
    assert belief.pruned_mass_lower > 0.999


def test_without_a_manager_hypotheses_are_extended_and_can_be_edited():
    slam = estimate(WORLD.config, FRAMES, choose_hypotheses=False)
    assert [len(h.classes) for h in slam.belief().hypotheses] == [6]
    assert slam.edit_hypotheses(clear=True).pruned_mass_lower == 1
    belief = slam.edit_hypotheses(add=[WORLD.truth.classes, {"A": "chair"}, WORLD.truth.classes])
    assert len(belief.hypotheses) == 2
    with pytest.raises(HybridBeliefError, match="unknown class 'dog'"):
        slam.edit_hypotheses(add=[{"A": "dog"}], clear=True)
    assert slam.belief() == belief
    (left,) = slam.edit_hypotheses(remove=[{"A": "person"}]).hypotheses
    assert left.classes == belief.hypotheses[1].classes
    assert left[1:] == pytest.approx(belief.hypotheses[1][1:], rel=1e-12, abs=0)


@pytest.mark.parametrize(("target", "cap"), [(0.3, 256), (0.01, 256), (1e-9, 20)])
def test_the_set_grows_to_the_target_and_no_further(target, cap):
    hypotheses = independent(np.random.default_rng(0).normal(0, 2, (1, 6, 3)))
    chosen = Policy(Config(hypotheses_max=2, hypotheses_target=target, hypotheses_cap=cap)).choose(
        hypotheses
    )
    assert hypotheses.posterior.score(chosen[:-1]).pruned_upper > target
    assert len(chosen) == cap or hypotheses.posterior.score(chosen).pruned_upper <= target
    assert len(chosen) <= cap


def test_pins_and_bans():
    hypotheses = independent(np.log([[[0.7, 0.2, 0.1], [0.6, 0.3, 0.1]]]))
    policy = Policy(Config(hypotheses_max=2))
    policy.steer(pin=[{"a": "z"}], ban=[{"a": "x", "b": "x"}], release=[])
    assert hypotheses.class_names(policy.choose(hypotheses)) == [("x", "y"), ("y", "x"), ("z", "x")]
    policy.steer(pin=[], ban=[], release=[{"a": "z"}, {"a": "x", "b": "x"}])
    assert hypotheses.class_names(policy.choose(hypotheses)) == [("x", "x"), ("x", "y")]


def test_members_are_chosen_to_shrink_an_inexact_bound():
    gains = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        hypotheses = independent(log_psi := rng.normal(0, 3, (1, 5, 3)))
        hypotheses.posterior = posterior = Posterior(
            random_prior(rng, "table", 5, 3), log_psi, None, 2.0
        )
        most_probable, chosen = best_hypotheses(posterior, 8), Policy(Config()).choose(hypotheses)
        assert (chosen[0] == most_probable[0]).all()
        gains.append(
            posterior.score(most_probable).pruned_upper / posterior.score(chosen).pruned_upper
        )
    assert min(gains) >= 1 - 1e-12
    assert np.median(gains) > 1.05
