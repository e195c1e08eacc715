"""Erasing what was derived from a participant who has withdrawn.

A withdrawal is written down first, and every step can be repeated, so any later run can finish it.
The ledger and the tables lose the person in the ordinary way: planning no longer sees their files.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from breathtalk.catalog.erasure import erase_unfinished
from breathtalk.catalog.store import Record
from breathtalk.catalog.study.withdrawals import unfinished_withdrawals
from breathtalk.flows.stages.stage import Pending, PhaseName, Result, Stage

if TYPE_CHECKING:
    from breathtalk.flows.pipeline import Pipeline
    from breathtalk.flows.plan.planning import Plan


class Withdraw(Stage[Result]):
    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        return {
            f"{each.site}/{each.participant}": "interrupted" for each in unfinished_withdrawals(plan.study)
        }

    def run(self, pipeline: Pipeline) -> Iterable[Record]:
        erase_unfinished(pipeline.plan.study)
        return ()


WITHDRAW = Withdraw("withdraw", "Finish withdrawals", PhaseName.INGEST, Result)
