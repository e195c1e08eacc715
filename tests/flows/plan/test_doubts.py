"""Warnings that reach a run's summary, and pruning chosen files."""

import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan import date_doubts
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.flows.status.study import preview
from breathtalk.schemas.errors import SettingsError


def warnings(small):
    return " ".join(preview(open_study(small.folder))[0].warnings)


def test_doubts_reach_the_warnings(small, run_in_process, monkeypatch):
    assert not warnings(small)
    (other := small.folder / "raw/main/007 ").mkdir()
    (other / "cut.csv").write_bytes(small.noon.read_bytes()[:100_000].rpartition(b"\n")[0] + b"\n2025-03")
    with (small.folder / "study.toml").open("a") as file:
        file.write('\n[[sites.main.sources]]\npattern = "*.edf"\n[[sites.main.sources]]\npattern = "*.csv"\n')
    run_in_process(small.folder)
    said = warnings(small)
    assert all(words in said for words in ("cut off", "'007 ' and '007'", "'*.edf'"))
    assert "'*.csv'" not in said and "future" not in said

    monkeypatch.setattr(date_doubts.time, "time", lambda: 1.7e9)
    assert "future, to 2025-03-04" in warnings(small)


def test_a_resaved_twin_is_flagged_until_it_alone_is_pruned(small, run_in_process):
    twin = small.folder / "raw/main/008/twin.csv"
    twin.write_bytes(small.noon.read_bytes().replace(b"\n", b"\r\n"))
    run_in_process(small.folder)
    twin.unlink()
    small.morning.unlink()  # archived
    assert "`run --prune --only raw/main/008/twin.csv`" in warnings(small)

    study, only = open_study(small.folder), ["raw/main/008/twin.csv"]
    with pytest.raises(SettingsError, match="matches no missing file"):
        preview(study, True, ["raw/main/009"])
    assert list(preview(study, True, only)[1]["remove"]) == ["main/008/twin.csv"]
    Pipeline(Plan(study, True, only), execute_in_process).run()
    assert list(small.table("files").status) == ["missing", "ok", "ok"]
    assert list(small.table("daily").recorded_minutes.round()) == [6, 3]
    assert not warnings(small)
