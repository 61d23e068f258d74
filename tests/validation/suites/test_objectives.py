"""`beamee validate --objectives`."""

import json

import pytest

from beamee.reference.extensions import custom
from beamee.validation.suites import constrained_levels
from beamee.validation.suites.campaign import Campaign, run_campaign

CAMPAIGN = Campaign(0, "tiny", objectives=True)


@pytest.mark.slow
@pytest.mark.parametrize("index", [1, 4, 5, 6, 9, 14, 15, 19, 20])  # those of few MM steps
def test_a_seeded_case_agrees(cli, index):
    run = cli("validate", "--objectives", "--largest=tiny", f"--case={index}", "--json")
    report = json.loads(run.out)
    assert run.code == 0 and report["failures"] == [] and report["unresolved"] == 0
    assert report["worst"]["lockstep_ee"] < 1e-6
    assert "--objectives" in CAMPAIGN.replay(index)


@pytest.mark.parametrize(
    "planted",
    [
        lambda honest, top, upper, y: honest(top, upper, 1.01 * y),
        lambda honest, top, upper, y: honest(top, 1.01 * upper, y),
        lambda honest, top, upper, y: honest(1.01 * top, upper, y),
    ],
    ids=["y", "denominator", "numerator"],
)
def test_an_error_in_the_quadratic_transform_is_caught(monkeypatch, planted):
    honest = custom.quadratic_transform
    monkeypatch.setattr(custom, "quadratic_transform", lambda *given: planted(honest, *given))
    monkeypatch.setattr(constrained_levels, "_MOST_STEPS", 5)  # A wrong step may never settle.
    failures = run_campaign(CAMPAIGN, [19])[0]["failures"]
    assert any(failure.startswith("lockstep") for failure in failures)


def test_a_least_value_whose_terms_are_far_apart():
    outcome = run_campaign(Campaign(0, "small", objectives=True), [123])[0]
    assert outcome["failures"] == [] and outcome["errors"]["lockstep_ee"] < 1e-6
