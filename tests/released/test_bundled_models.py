"""A study keeps the bundled models that it began with, until `upgrade` switches it."""

import json
import shutil

import pytest

import breathtalk
from breathtalk.catalog.bundled_models import generations, kept_model, network_of
from breathtalk.catalog.models import bundled_model
from breathtalk.catalog.study import open_study
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.accelerometer import ACCELEROMETER

pytestmark = pytest.mark.slow

SENSORS = ("belt", "accelerometer")


def kept(study):
    return {name: kept_model(open_study(study), name).id for name in SENSORS}


@pytest.fixture
def released_ids(released_tables):
    return released_tables["daily"].groupby("sensor").model_id.first().to_dict()


def test_every_bundled_belt_model_has_its_network():
    for model in generations("belt"):
        assert network_of(model).id == model.parameters["encoder"]


@pytest.mark.parametrize("lost", [(), ("store",), ("tables", "models")])
def test_a_study_without_a_record_is_known_by_its_results(released_study, released_ids, lost):
    for folder in lost:
        shutil.rmtree(released_study / folder)
    assert kept(released_study) == released_ids


def test_a_run_records_the_models_so_that_results_can_be_made_again(
    released_study, released_ids, run_in_process
):
    run_in_process(released_study)
    for folder in ("store", "tables", "models/calibrations"):
        shutil.rmtree(released_study / folder)
    assert kept(released_study) == released_ids


def test_a_new_study_gets_the_newest_models(released_study, cli):
    for folder in ("store", "tables", "models"):
        shutil.rmtree(released_study / folder)
    assert kept(released_study) == {name: bundled_model(name).id for name in SENSORS}
    assert "already" in cli("upgrade", released_study)[1]


@pytest.mark.parametrize(
    "record",
    [{"format_version": 99, "models": {}}, {"format_version": 1, "models": {"belt": "network-next"}}],
)
def test_a_record_from_a_later_release_is_refused(released_study, cli, record):
    (released_study / "models/bundled.json").write_text(json.dumps(record))
    status, _, errors = cli("status", released_study)
    assert status == 2 and "bundled.json" in errors and "Upgrade breathtalk" in errors


@pytest.mark.usefixtures("without_servers")
def test_upgrade_shows_the_change_and_then_makes_it(released_study, released_ids, cli, run_in_process):
    assert "breathtalk upgrade --dry-run" in cli("status", released_study)[1]
    status, preview, _ = cli("upgrade", released_study, "--dry-run")
    assert status == 0 and kept(released_study) == released_ids

    assert cli("upgrade", released_study)[0] == 0
    run_in_process(released_study)
    daily = breathtalk.open_study(released_study).daily
    assert set(daily.model_id) == {bundled_model(name).id for name in SENSORS}
    assert "breathtalk upgrade" not in cli("status", released_study)[1]
    shown = [line.split()[2] for line in preview.splitlines() if "speaking_minutes" in line]
    means = daily.groupby(["sensor", "site"]).speaking_minutes.mean()
    assert f"{means['accelerometer', 'south']:.1f}" == shown[-1]


def test_upgrade_leaves_out_the_time_that_the_diary_does(released_study, run_in_process):
    run_in_process(released_study)
    day = Plan(open_study(released_study)).measured_days("accelerometer")[0]
    whose = f"{day.key.site},{day.key.participant}"
    (released_study / "diary.csv").write_text(
        f"site,participant,start,end,activity\n{whose},{day.key.date} 00:00,{day.key.date} 23:59,exclude\n"
    )
    study = open_study(released_study)
    excluded = Plan(study).measured_days("accelerometer")[0]
    usable = [
        ACCELEROMETER.try_model(study, each, bundled_model("accelerometer"))["daily"]["usable_minutes"][
            0
        ].as_py()
        for each in (day, excluded)
    ]
    assert usable[0] > 0 and usable[1] == 0
