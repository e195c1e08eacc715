"""Say who is enrolled and which of their days count, and what is doubtful about that."""

from collections.abc import Iterator
from functools import cache

from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.plan.roster_doubts import doubts_about_days, doubts_about_listing
from breathtalk.flows.plan.silence import silent_people
from breathtalk.flows.stages.outputs import DerivedTable
from breathtalk.flows.stages.stage import PhaseName, Stage
from breathtalk.schemas.findings.finding import Finding


class Enrol(Stage):
    """Gives the tables `participants`, `visits` and `days`. It has no units: they come from `daily`."""

    name = "enrol"
    title = "List the participants"
    phase = PhaseName.PUBLISH

    def outputs(self, plan: Plan) -> Iterator[DerivedTable]:
        roster = Roster(plan.study, plan.people())
        inputs = roster.fingerprint()
        days = cache(roster.days)
        yield DerivedTable(roster.table, inputs, lambda tables: roster.participants(days(tables)))
        yield DerivedTable(roster.table_of_visits, inputs, lambda tables: roster.visits(days(tables)))
        yield DerivedTable(roster.table_of_days, inputs, lambda tables: roster.day_table(days(tables)))

    def findings(self, plan: Plan) -> Iterator[Finding]:
        yield from doubts_about_listing(plan.study, plan.people())
        yield from silent_people(plan)

    def review(self, plan: Plan, tables: Snapshot) -> Iterator[Finding]:
        roster = Roster(plan.study, plan.people())
        yield from doubts_about_days(roster, roster.days(tables))
