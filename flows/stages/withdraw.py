"""Erasing what was derived from a participant who has withdrawn.

A withdrawal is written down first, and every step can be repeated, so any later run can finish it.
The ledger and the tables lose the person in the ordinary way: planning no longer sees their files.
"""

from collections.abc import Iterable

from breathtalk.catalog.erasure import erase_unfinished, recorded_settings_without
from breathtalk.catalog.store import Record
from breathtalk.catalog.study.withdrawals import unfinished_withdrawals
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.run_log import RUNS_SECTION
from breathtalk.flows.stages.stage import Pending, PhaseName, Stage, UnitRunner


class Withdraw(Stage):
    """Finishes erasing the files of people whose withdrawal was interrupted."""

    name = "withdraw"
    title = "Finish withdrawals"
    phase = PhaseName.INGEST

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        return {
            f"{each.site}/{each.participant}": "interrupted" for each in unfinished_withdrawals(plan.study)
        }

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        erase_unfinished(plan.study)
        _erase_from_earlier_runs(plan)
        return ()


def _erase_from_earlier_runs(plan: Plan) -> None:
    """Each run's row holds its settings, which may name people and say where they travelled."""
    if not plan.raw.withdrawn:
        return
    cleaned: dict[str, str] = {}  # most runs share their settings
    for run_id, record in list(plan.ledger[RUNS_SECTION].items()):
        settings = record.facts["settings"]
        if settings not in cleaned:
            cleaned[settings] = recorded_settings_without(settings, plan.raw.withdrawn)
        if cleaned[settings] != settings:
            facts = record.facts | {"settings": cleaned[settings]}
            plan.ledger.put(RUNS_SECTION, run_id, record.model_copy(update={"facts": facts}))
