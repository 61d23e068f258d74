"""`beamee validate --objectives`."""

import json

import pytest

from beamee.reference.extensions import custom
from beamee.validation.suites.campaign import Campaign, run_campaign

CAMPAIGN = Campaign(0, "tiny", objectives=True)


def test_a_seeded_slice_agrees(cli):
    run = cli("validate", "--objectives", "--largest=tiny", "--cases=9", "--json")
    report = json.loads(run.out)
    assert run.code == 0 and report["failures"] == [] and report["unresolved"] < 4
    assert 0 < report["worst"]["lockstep_ee"] < 1e-6
    assert "--objectives" in CAMPAIGN.replay(3)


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
    assert any(run_campaign(CAMPAIGN, [index])[0]["failures"] for index in range(9))
