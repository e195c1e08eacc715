from datetime import date

import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.results.report.refresh import refresh_report


@pytest.fixture
def refresh(run_in_process):
    """Run a study, refresh its report, and give the first page."""

    def do(folder, today=date(2025, 3, 5), run=True):
        if run:
            run_in_process(folder)
        plan = Plan(open_study(folder))
        plan.today = today
        refresh_report(plan)
        return (folder / "reports/index.html").read_text()

    return do
