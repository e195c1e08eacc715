import base64
import json
import re
import shutil
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest

from breathtalk.catalog.models import bundled_model, model_to_bytes
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_day, write_simulated_study
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.report import refresh as refreshing
from breathtalk.schemas.model import ModelCard
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.slow


def written(folder):
    pages = folder / "reports"
    return {str(p.relative_to(pages)): (p.stat().st_ino, p.stat().st_mtime_ns) for p in pages.rglob("*.html")}


def test_only_pages_whose_inputs_changed_are_made_again(small, refresh, monkeypatch):
    refresh(small.folder)
    before = written(small.folder)
    with monkeypatch.context() as patch:
        patch.setattr(refreshing, "cohort_html", lambda _: pytest.fail("the cohort was summarised again"))
        refresh(small.folder)
        assert written(small.folder) == before
        assert "As of 2025-03-06" in refresh(small.folder, date(2025, 3, 6))

    write_simulated_day(small.folder, DayPlan(participant="008", hours=0.05, start=datetime(2025, 3, 5, 8)))
    refresh(small.folder)
    changed = {name for name, stamp in written(small.folder).items() if stamp != before[name]}
    assert changed == {"index.html", "sites/main.html", "participants/main/008/index.html"}


def test_lost_pages_come_back_and_those_of_pruned_people_go(small, refresh, run_in_process):
    refresh(small.folder)
    (small.folder / "reports/participants/main/007/index.html").unlink()
    (small.folder / "reports/notes.html").write_text("mine")
    shutil.rmtree(small.folder / "raw/main/008")
    run_in_process(small.folder, prune=True)
    refresh(small.folder)
    pages = {"index.html", "notes.html", "sites/main.html", "participants/main/007/index.html"}
    assert set(written(small.folder)) == pages | {"findings.html"}


def test_the_summary_is_the_cohorts_and_follows_exclusions_and_suppression(small, refresh):
    small.set("daily.min_usable_hours = 0")
    page = refresh(small.folder)
    estimates = Cohort(open_study(small.folder)).estimates().set_index("measure")
    shown = re.compile(r"Usable time a day</th>.*?<b>(.*?)</b>", re.S)
    assert shown.search(page)[1] == f"{estimates['mean']['usable_minutes']:.1f}"

    (small.folder / "excluded_days.csv").write_text("participant,date\n007,2025-03-04\n")
    alone = small.table("daily").set_index("participant").usable_minutes["008"]
    assert shown.search(refresh(small.folder, run=False))[1] == f"{alone:.1f}" != shown.search(page)[1]

    small.set("summary.min_cell_size = 5")
    cohort = refresh(small.folder, run=False).partition('id="cohort"')[2]
    assert "suppressed" in cohort and not shown.search(cohort) and "participants/main" not in cohort


def test_methods_describe_the_run_that_made_the_tables(small, refresh):
    figures = {f"conversation.minute.recall{end}": v for end, v in (("", 0.7), (".low", 0.6), (".high", 0.8))}
    card = ModelCard(summary="", validation="In 4 folds.", figures=figures, limits=["Only for choirs."])
    lab = bundled_model("belt")
    own = replace(lab, parameters=lab.parameters | {"evidence_span_s": 15.0}, card=card)
    (small.folder / "models").mkdir(exist_ok=True)
    (small.folder / "models/own.npz").write_bytes(model_to_bytes(own))
    small.set('daily.max_pause_s = 45\nmodel.file = "models/own.npz"')

    before = refresh(small.folder, run=False)
    assert "over 60 s" in before and lab.id in before
    after = refresh(small.folder)
    for words in ("over 45 s", own.id, "70.0% (95% CI 60.0% to 80.0%)", "(in 4 folds)", "Only for choirs."):
        assert words in after
    assert "recordings were simulated" in after

    assert open_study(small.folder).settings.name == "simulated"  # which a real study may be called too
    (small.folder / "SIMULATED.txt").unlink()
    refresh(small.folder)
    pages = "".join(page.read_text() for page in small.folder.glob("reports/**/*.html"))
    assert "Simulated data" not in pages and "were simulated" not in pages


def test_a_strip_adds_up_to_its_day_and_follows_a_clock_that_changes(tmp_path, refresh):
    plan = DayPlan(timezone="Europe/Amsterdam", start=datetime(2025, 3, 30, 1, 45), hours=0.5, seed=3)
    write_simulated_study(tmp_path, [replace(plan, conversation_share=0.5)])
    refresh(tmp_path)
    page = (tmp_path / "reports/participants/main/001/index.html").read_text()
    assert re.findall(r">(\d\d:\d\d)<", page)[3:6] == ["01:45", "03:00", "03:15"]
    steps = np.array(re.findall(r"V(-?\d+)H(\d+)", re.search('fill="#0072b2" d="(.*?)"', page)[1]), int)
    seconds = -steps[:, 0] @ np.diff(steps[:, 1], prepend=0)
    [day] = Cohort(open_study(tmp_path)).days.itertuples()
    assert day.conversation_minutes > 5 and seconds == pytest.approx(60 * day.conversation_minutes, abs=5)


def test_a_waveform_is_upright_under_its_breaths_and_goes_when_outdated(small, refresh, cli):
    write_simulated_day(small.folder, DayPlan(participant="down", hours=0.2, upside_down=True, offset=9e6))
    refresh(small.folder)
    status, out, _ = cli("report", small.folder, "--participant", "down", "--date", "2025-03-04")
    page = small.folder / "reports/participants/main/down/2025-03-04.html"
    assert (status, out.strip()) == (0, str(page))
    data = json.loads(re.search('id="data">(.*?)</script>', page.read_text())[1])
    wave = np.frombuffer(base64.b64decode(data["wave"]), "<f4")
    starts, peaks, _ = (np.array(data["breaths"]) * data["rate"]).round().astype(int).T
    assert len(peaks) == (small.table("breaths").participant == "down").sum()
    assert (wave[peaks] > wave[starts]).mean() > 0.98

    refresh(small.folder)
    assert page.exists() and page.name in page.with_name("index.html").read_text()
    small.set("daily.max_pause_s = 5")
    refresh(small.folder)
    assert not page.exists() and page.name not in page.with_name("index.html").read_text()


def test_wrong_requests_say_what_to_do(small, cli):
    for arguments, words in (
        (["--date", "2025-03-04"], "Give --participant"),
        (["--participant", "07"], "Did you mean '007'?"),
        (["--participant", "007", "--site", "other"], "no days in the tables at 'other'"),
        (["--participant", "007", "--date", "2025-03-09"], "The nearest is 2025-03-04"),
    ):
        status, _, errors = cli("report", small.folder, *arguments)
        assert status == 2 and words in errors
    shutil.rmtree(small.folder / "tables")
    assert "breathtalk run" in cli("report", small.folder)[2]


def test_a_study_without_recordings_has_a_report(tmp_path, refresh):
    (tmp_path / "study.toml").write_text('name = "new"\n[sites.main]\ntimezone = "UTC"\n')
    (tmp_path / "raw/main").mkdir(parents=True)
    assert "Nobody has enough valid days" in refresh(tmp_path)
    assert "0 participants" in (tmp_path / "reports/sites/main.html").read_text()
