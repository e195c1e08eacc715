"""Measure the report's first page for a large study in which everybody has findings.

    python benchmarks/report_size.py [--people 1000]

People are at five sites, in two arms, with two visits. Each has one short day with a loose belt, an
empty file, and no data for the second visit. One person is processed, and the results are copied.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from speed_studies import enrol, fill_store

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import raw_path, write_simulated_day
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.results.report.refresh import refresh_report
from breathtalk.tasks.simulate import DayPlan, Event

SETTINGS = "daily.min_usable_hours = 0.1\nadaptation.min_participants = 1000000"


def troubled_study(folder: Path, people: int) -> Path:
    plan = DayPlan(hours=0.75, conversation_share=0.5, events=(Event("loose", 1500, 2700),))
    write_simulated_day(folder / "files", plan)
    (empty := folder / "files/empty.csv").touch()
    study = enrol(folder / "study", [folder / "files" / raw_path(plan), empty], range(people), SETTINGS)
    rows = ["participant,visit,first_day,last_day,arm"]
    for number in range(people):
        arm = ("control", "coached")[number % 2]
        rows.append(f"p{number:04},baseline,2025-03-03,2025-03-09,{arm}")
        rows.append(f"p{number:04},follow-up,2025-06-02,2099-01-01,{arm}")
    (study / "participants.csv").write_text("\n".join(rows))
    fill_store(study)
    return study


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--people", type=int, default=1000)
    with tempfile.TemporaryDirectory(prefix="breathtalk-report-") as folder:
        study = troubled_study(Path(folder), parser.parse_args().people)
        first_page = Path(refresh_report(Plan(open_study(study))))
        analysed = pd.read_parquet(study / "tables/participants.parquet").analysed.sum()
        findings = pd.read_parquet(study / "tables/findings.parquet").code.value_counts()
        print(f"{analysed:,} people analysed; {findings.sum():,} findings: {findings.to_dict()}")
        for page in (first_page, study / "reports/findings.html", study / "reports/sites/a.html"):
            print(f"{page.relative_to(study)}: {page.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
