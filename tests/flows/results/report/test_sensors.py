"""What people are shown of a study with more than one kind of sensor."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd
import pytest

from breathtalk.catalog.models import bundled_model
from breathtalk.catalog.study import open_study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.commands._display import print_summary, print_table
from breathtalk.flows.manage import demo
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.run import RunResult
from breathtalk.flows.status.study import study_status
from breathtalk.tasks.simulate import DayPlan

BELT = DayPlan(participant="b", hours=0.2, seed=3, conversation_share=0.5)
ALONE = replace(BELT, participant="a", hours=0.3, belt=False)


@pytest.fixture
def mixed(tmp_path, refresh):
    write_simulated_study(tmp_path, [BELT, ALONE], "daily.min_usable_hours = 0.1")
    refresh(tmp_path)
    return tmp_path


def words(file):
    return " ".join(re.sub("<style.*?</style>|<.*?>", " ", file.read_text(), flags=re.S).split())


def test_an_accelerometers_day_is_not_shown_as_a_belts(mixed, cli):
    alone, belt = (mixed / f"reports/participants/main/{name}/index.html" for name in "ab")
    assert 'fill="#0072b2"' in belt.read_text() and 'fill="#0072b2"' not in alone.read_text()
    assert 'fill="#d55e00"' in alone.read_text() and "measure conversation" in words(alone)
    assert "2025-03-04 accelerometer" in words(alone) and "2025-03-04 belt" in words(belt)
    assert "not worn" in words(alone) and "belt off" not in words(alone)
    status, _, errors = cli("report", mixed, "--participant", "a", "--date", "2025-03-04")
    assert status == 2 and "no belt on 2025-03-04" in errors and "breathtalk run" not in errors


def test_usable_time_is_given_for_each_sensor(mixed, cli):
    status = " ".join(cli("status", mixed)[1].split())
    for day in pd.read_parquet(mixed / "tables/daily.parquet").itertuples():
        hours = f"{day.usable_minutes / 60:.1f}"
        row = f"{day.sensor} 1 1 1 {hours}"
        assert row in status and row in words(mixed / "reports/index.html")
        assert f"{day.sensor.title()}: 1 day, 1 valid · {hours} of" in words(
            mixed / "reports/sites/main.html"
        )
        assert day.model_id in status


def test_methods_can_be_pasted_and_quote_no_figure_from_training_data(mixed):
    html, page = (mixed / "reports/index.html").read_text(), words(mixed / "reports/index.html")
    methods = " ".join(re.findall('<p class="methods">(.*?)</p>', html))
    assert methods.count("has not been validated on whole days of free living") == 2
    assert "docs/" not in methods and "Of 2 participants enrolled, 1 was analysed with the belt" in methods
    assert "left out had only another sensor (1)" in methods and "recorded in March 2025" in methods
    assert "(Bari et al., 2018)" in methods and "doi:10.1145/3191734" in page and "Yatani" not in page
    figures = bundled_model("belt").card.figures
    for name in (name for name in figures if name.endswith("balanced_accuracy")):
        assert (f"{figures[name]:.1%} (95% CI" in methods) == name.startswith(("held_out.", "new_protocol."))
    model = bundled_model("accelerometer")
    assert model.id in methods and model.card.limits[-1] not in methods and model.card.limits[1] in page
    of_belt, of_accelerometer = page.split("From the accelerometer")
    assert "Duration of a conversation" in of_belt and "Duration of a conversation" not in of_accelerometer
    assert "Speaking a day" in of_belt and "Speaking a day" in of_accelerometer


def test_a_study_without_belts_describes_none(tmp_path, refresh, cli):
    write_simulated_study(tmp_path, [ALONE])
    shown = refresh(tmp_path) + cli("status", tmp_path)[1]
    assert bundled_model("belt").id not in shown and "Calibration of" not in shown


def test_the_dot_for_each_person_goes_when_small_cells_are_suppressed(tmp_path, refresh):
    write_simulated_study(
        tmp_path, [replace(BELT, participant=name, hours=1) for name in "bc"], "daily.min_usable_hours = 0.1"
    )
    assert refresh(tmp_path).count("<circle") == 2
    settings = tmp_path / "study.toml"
    settings.write_text("summary.min_cell_size = 2\n" + settings.read_text())
    page = refresh(tmp_path, run=False)
    assert "<circle" not in page and "each dot would be one person" in page


def test_peoples_classifiers_are_not_counted_as_sites(mixed, capsys):
    fitted = {"main": "now", "main/a": "now", "main/b": "now", "other": "earlier"}
    status = replace(study_status(Plan(open_study(mixed))), calibrated=fitted)
    done = Counter(calibrate=3)
    print_summary(RunResult(status, run_id="now", done=done, repaired=0, pruned=[], new_findings=[]))
    assert "calibrated 1 site, fitted 2 personal accelerometer classifiers" in capsys.readouterr().out


def test_the_demos_table_has_sensors_and_speaking_in_100_columns(
    tmp_path, run_in_process, monkeypatch, capsys
):
    monkeypatch.setattr(demo, "demo_plan", lambda: [BELT, replace(ALONE, site="memphis")])
    study = demo.prepare_demo(tmp_path, lambda *_: None)
    run_in_process(tmp_path)
    print_table(*demo.daily_beside_truth(study), text_columns=3)
    table = capsys.readouterr().out
    assert re.search(r"accelerometer .* - +- +\d+ +\([1-9]\d*\)", table)
    assert max(map(len, table.splitlines())) <= 100


def test_the_profile_by_hour_is_the_same_from_hours_as_from_minutes(mixed, monkeypatch):
    from_hours = Cohort(open_study(mixed)).time_of_day()
    assert set(from_hours.dropna(subset="mean").sensor) == {"belt", "accelerometer"}
    monkeypatch.setattr(Snapshot, "rows", lambda self, table: 0)
    pd.testing.assert_frame_equal(from_hours, Cohort(open_study(mixed)).time_of_day(), rtol=1e-9)
