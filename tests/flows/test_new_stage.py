"""A stage of people is added by naming it in the list of stages. Its finding then goes everywhere."""

import json
from functools import partial

import pytest

import breathtalk
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.flows import pipeline
from breathtalk.flows.results.report import participants, sources
from breathtalk.flows.stages.execution import Unit
from breathtalk.flows.stages.stage import PhaseName, Stage
from breathtalk.flows.status import study as status
from breathtalk.schemas.findings.finding import Kind, Severity
from breathtalk.schemas.findings.python_warnings import StudyWarning
from breathtalk.schemas.tables import Column, Table

PIECES = Table(
    "pieces",
    "a participant's pieces of signal",
    (Column("participant", "text", "Who."), Column("pieces", "integer", "How many.")),
)
IN_PIECES = Kind("in-pieces", Severity.WARNING, "A recording came in pieces.", "Charge the battery.")


def count_pieces(study, participant, pieces, item):
    rows = PIECES.from_rows([{"participant": participant, "pieces": len(pieces)}])
    WorkStore(study.store).write_table(item, PIECES, [rows])
    return Record(outputs=[item])


class CountPieces(Stage):
    name = "pieces"
    title = "Count pieces"
    phase = PhaseName.CLASSIFY
    tables = (PIECES,)

    def units(self, plan):
        units = {}
        for day in plan.days().values():  # in this study, each person has one
            name, signals = f"{day.key.site}/{day.key.participant}", fingerprint(day.items)
            item = f"{name}/person/pieces-{signals}"
            job = partial(count_pieces, plan.for_workers, day.key.participant, day.items, item)
            units[name] = Unit({"signals": signals}, job)
        return units

    def review(self, plan, tables):
        if PIECES.name not in tables.names:
            return
        for row in tables.read(PIECES.name).to_pylist():
            if row["pieces"] > 1:
                cause = f"The day came in {row['pieces']} pieces."
                yield IN_PIECES.found(cause, site="main", participant=row["participant"])


@pytest.fixture
def study(small, monkeypatch, without_servers):
    """Run once before the stage was added."""
    listed = pipeline.working_stages
    for module in (pipeline, status, sources, participants):  # all that import the list by its name
        monkeypatch.setattr(module, "working_stages", lambda: [*listed(), CountPieces()])
    return small


def test_its_units_are_planned_run_kept_and_withdrawn(study, cli, run_in_process):
    assert "Count pieces: 2, new" in cli("run", study.folder, "--dry-run")[1]
    assert run_in_process(study.folder)["pieces"] == 2
    assert study.table("pieces").values.tolist() == [["007", 2], ["008", 1]]
    assert not run_in_process(study.folder)

    study.noon.unlink()
    assert run_in_process(study.folder, prune=True)["pieces"] == 1
    assert cli("withdraw", study.folder, "008")[0] == 0
    assert study.table("pieces").values.tolist() == [["007", 1]]
    assert not list(study.folder.glob("store/work/main/008"))


def test_its_finding_reaches_every_output_until_it_is_acknowledged(study, cli, monkeypatch):
    posted = []
    monkeypatch.setattr("breathtalk.flows.runtime.notices._post", lambda _, message: posted.append(message))
    cause = "The day came in 2 pieces."

    def outputs():
        run = "".join(cli("run", study.folder)[1:])
        return {
            "run": cause in " ".join(run.split()),
            "status": cause in " ".join("".join(cli("status", study.folder)[1:]).split()),
            "webhook": IN_PIECES.code in json.dumps(posted[-1]),
            "report": cause in (study.folder / "reports/index.html").read_text(),
        }

    assert outputs() == dict.fromkeys(("run", "status", "webhook", "report"), True)
    [row] = study.table("findings").query("code == 'in-pieces'").itertuples()
    assert (row.severity, row.site, row.participant) == ("warning", "main", "007")
    assert (row.message, row.remedy, row.acknowledged) == (cause, "Charge the battery.", False)
    with pytest.warns(StudyWarning) as caught:
        cohort = breathtalk.open_study(study.folder).cohort
    assert IN_PIECES.code in [finding.code for finding in cohort.findings()]
    assert any(cause in str(warning.message) for warning in caught)

    assert cli("acknowledge", study.folder, "in-pieces", "--note", "They swapped belts.")[0] == 0
    assert not any(outputs().values())
    assert study.table("findings").query("code == 'in-pieces'").acknowledged.tolist() == [True]
