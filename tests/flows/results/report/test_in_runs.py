import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_day
from breathtalk.flows.manage.withdrawal import withdraw
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.usefixtures("without_servers")


def everything_in(reports):
    return "".join(
        str(p.relative_to(reports)) + (p.read_text() if p.is_file() else "") for p in reports.rglob("*")
    )


def test_a_report_that_fails_costs_no_tables_and_the_next_run_makes_it(small, cli):
    write_simulated_day(small.folder, DayPlan(participant="009", hours=0.05, seed=4))
    (small.folder / "reports").write_text("in the way")
    status, out, _ = cli("run", small.folder)
    assert status == 1 and "The report was not refreshed" in out
    assert "009" in set(small.table("daily").participant)

    (small.folder / "reports").unlink()
    status, out, _ = cli("run", small.folder)
    assert status == 0 and "Nothing to redo" in out and f"Report: {small.folder}/reports/index.html" in out
    assert (small.folder / "reports/participants/main/009/index.html").exists()


def test_a_withdrawn_person_leaves_every_page_at_once_and_stays_out(small, cli):
    write_simulated_day(small.folder, DayPlan(participant="leaver", hours=0.05, seed=4))
    (small.folder / "raw/main/leaver/bad.csv").write_text("time,respiration\nsoon,1\n")
    (small.folder / "participants.csv").write_text(
        "participant,first_day,last_day\nleaver,2025-03-01,2999-01-01\n"
    )
    cli("run", small.folder)
    assert cli("report", small.folder, "--participant", "leaver", "--date", "2025-03-04")[0] == 0
    reports = small.folder / "reports"
    assert all("leaver" in (reports / page).read_text() for page in ("index.html", "sites/main.html"))

    withdraw(open_study(small.folder), "leaver", None, dry_run=False)
    status, _, errors = cli("report", small.folder)
    assert status == 2 and "withdrawal is unfinished" in errors
    assert "leaver" not in everything_in(reports)

    assert cli("run", small.folder)[0] == 0
    assert "leaver" not in everything_in(reports) and "2 participants" in everything_in(reports)
