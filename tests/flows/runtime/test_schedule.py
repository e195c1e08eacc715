"""The schedule's patience. A scheduled run is in tests/breathtalk/test_installed_command.py."""

from datetime import UTC, datetime

import httpx

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_settings
from breathtalk.flows.runtime import schedule, webhook
from breathtalk.tasks.simulate import DayPlan


def test_the_times_shown_are_prefects():
    """Other dialects of cron read this as the Mondays that fall on odd days."""
    times = schedule.next_runs("0 2 */2 * 1", "Asia/Tokyo", datetime(2025, 3, 8, tzinfo=UTC))
    assert [f"{time:%d %H:%M}" for time in times] == ["09 02:00", "10 02:00", "11 02:00"]


class Flaky:
    """A deployment whose server is up (+) or down (-) at each poll."""

    def __init__(self, polls):
        self.polls = list(polls)

    @property
    def is_stopped(self):
        return not self.polls

    def run_if_due(self):
        if self.polls.pop(0) == "-":
            raise httpx.ConnectError("Connection refused")


def test_each_outage_is_announced_once_and_a_restart_not_at_all(tmp_path, monkeypatch, capsys):
    write_settings(tmp_path, [DayPlan()], 'webhook = { url = "http://127.0.0.1/", when = "failure" }')
    posted = []
    monkeypatch.setattr(webhook, "post", lambda settings, message: posted.append(message["status"]))
    monkeypatch.setattr(schedule, "_ASK_EVERY_S", 0)

    schedule._keep_serving(open_study(tmp_path), Flaky("+--+" + "-" * 500 + "++---+"), None)

    out, errors = capsys.readouterr()
    assert posted == ["waiting"] * 2
    assert len(errors.splitlines()) == errors.count("Connection refused") == out.count("answers again") == 2
