import re

import pytest

pytestmark = pytest.mark.slow


def test_the_manual_goes_from_two_visits_and_a_survey_to_a_mixed_model(
    pytestconfig, tmp_path, monkeypatch, cli, run_r, without_servers
):
    page = (pytestconfig.rootpath / "docs/study-designs.md").read_text("utf-8")
    code = dict(re.findall(r"```(\w+)\n(.*?)```", page.partition("## From two visits")[2], re.DOTALL))
    monkeypatch.chdir(tmp_path)
    exec(code["python"], {})
    outcomes = [cli(*line.split()[1:]) for line in code["sh"].splitlines()]
    assert [status for status, _, _ in outcomes] == [0, 0, 0]
    assert "coached minus control" in outcomes[1][1]
    printed = run_r(code["r"] + "cat(nrow(days), nrow(events))", tmp_path)
    assert "visitfollow-up:armcontrol" in printed and "\ntalk " in printed and printed.endswith("24 48")
