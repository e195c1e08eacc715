"""Find who talked with whom, on each day of every two people who share a talk group.

It reads the two people's finished days and changes neither, so nobody's own rows depend on a partner.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from breathtalk.catalog.bundled_models import record_models
from breathtalk.catalog.model_choice import PAIR_MODEL
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.store.work import pair_item_prefix
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.participants import PARTICIPANTS_FILE
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.pairs import ClassifiedDay, SharedDay, oversized_groups, shared_days
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.classify import SPEECH_TABLES
from breathtalk.flows.stages.execution import Unit, Units
from breathtalk.flows.stages.stage import Dependency, PhaseName, Stage, UnitRunner
from breathtalk.schemas.findings.about_pairs import (
    CLOCK_OFFSET_UNKNOWN,
    MOST_IN_TALK_GROUP,
    PAIR_DAY_FAILED,
    TALK_GROUP_TOO_LARGE,
)
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.schemas.tables.day import BREATHS, EPISODES
from breathtalk.schemas.tables.pairs import PAIR_DAYS, PAIR_TABLES, PairKey
from breathtalk.tasks.belt.day import belt_day
from breathtalk.tasks.pairs.day import judge_pair
from breathtalk.tasks.pairs.tables import pair_tables
from breathtalk.tasks.pairs.wearer import Wearer, shared_seconds, wearer_of

PAIRS_VERSION = 1

_MUCH_TALK_MINUTES = 30  # of both at once. With less, an offset is often not found though nothing is amiss.


class JudgePairs(Stage):
    """Gives the tables `pair_days` and `pair_episodes`. A unit is stored with its first person's day."""

    name = "pairs"
    title = "Judge pairs' days"
    phase = PhaseName.CLASSIFY
    version = PAIRS_VERSION
    failure = PAIR_DAY_FAILED
    tables = PAIR_TABLES
    fills_store = True

    def units(self, plan: Plan) -> Units:
        version = fingerprint(self.version, [table.shape for table in self.tables])
        units = {}
        for day in _shared_days(plan):
            model_id, partner = plan.model(PAIR_MODEL).id, day.partners[0].measured.key
            inputs = {
                "own day": fingerprint(day.own.item),
                "partner's day": fingerprint([each.item for each in day.partners]),
                "pair model": model_id,
                "version": version,
            }
            prefix = pair_item_prefix(partner.site, partner.participant)
            item = f"{day.own.measured.name}/{prefix}{fingerprint(inputs)}"
            units[day.name] = Unit(inputs, partial(_judge, plan.for_workers, day, model_id, item))
        return units

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        for day in _shared_days(plan):
            yield Dependency(day.name, SPEECH_TABLES.stage, day.own.measured.name, "own day changed")
            for partners in day.partners:
                yield Dependency(
                    day.name, SPEECH_TABLES.stage, partners.measured.name, "partner's day changed"
                )

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        if any(_shared_days(plan)):
            record_models(plan.study, [PAIR_MODEL.name])
        return super().run(plan, runner)

    def about_unit(self, name: str, finding: Finding) -> Finding:
        day, partner_site, partner = name.rsplit("/", 2)
        message = f"With {partner_site}/{partner}: {finding.message}"
        return super().about_unit(day, replace(finding, message=message))

    def findings(self, plan: Plan) -> Iterator[Finding]:
        yield from super().findings(plan)
        for name in sorted(oversized_groups(plan.study.participants)):
            cause = f"The talk group {name!r} has over {MOST_IN_TALK_GROUP} people, so it gets no pairs."
            yield TALK_GROUP_TOO_LARGE.found(cause, path=PARTICIPANTS_FILE)

    def review(self, plan: Plan, tables: Snapshot) -> Iterator[Finding]:
        """Colleagues may never talk with each other. It is a doubt only if one of them matches nobody."""
        if PAIR_DAYS.name not in tables.names:
            return
        matched, unmatched = set(), []
        for row in tables.read(PAIR_DAYS.name).to_pylist():
            own = row["site"], row["participant"], row["date"]
            partners = row["partner_site"], row["partner"], row["partner_date"]
            if row["clock_offset_s"] is not None:
                matched |= {own, partners}
            elif row["together_minutes"] + row["apart_minutes"] >= _MUCH_TALK_MINUTES:
                unmatched.append((own, partners))
        for own, partners in unmatched:
            if not matched.issuperset([own, partners]) and partners[:2] not in plan.raw.withdrawn:
                site, participant, date = own
                cause = (
                    f"Their breathing doesn't match that of {partners[0]}/{partners[1]} at any offset of up "
                    f"to a minute, though both conversed at once for {_MUCH_TALK_MINUTES} minutes or more."
                )
                yield CLOCK_OFFSET_UNKNOWN.found(cause, site=site, participant=participant, date=date)


def _shared_days(plan: Plan) -> Iterator[SharedDay]:
    return shared_days(plan, plan.ledger[SPEECH_TABLES.stage])


def _judge(study: Study, day: SharedDay, model_id: str, item: str) -> Record:
    model, store = PAIR_MODEL.load_planned(study, model_id), WorkStore(study.store)
    with store.reading([each.item for each in (day.own, *day.partners)], SPEECH_TABLES.tables):
        own, partners = _wearer(study, day.own), [_wearer(study, each) for each in day.partners]
    key = _pair_key(day, [shared_seconds(own, each) for each in partners])
    rows = pair_tables(key, judge_pair(own, partners, model), model.id)
    for table in PAIR_TABLES:
        store.write_table(item, table, [rows[table.name]])
    return Record(outputs=[item])


def _pair_key(day: SharedDay, shared_s: list[int]) -> PairKey:
    """`shared_s` is the usable time that each of the partner's days shares with the day."""
    most, *others = sorted(range(len(shared_s)), key=lambda place: -shared_s[place])
    own, partners = day.own.measured.key, [each.measured.key for each in day.partners]
    main, other_date = partners[most], next((partners[each].date for each in others if shared_s[each]), None)
    return PairKey(own.site, own.participant, own.date, main.site, main.participant, main.date, other_date)


def _wearer(study: Study, day: ClassifiedDay) -> Wearer:
    store = WorkStore(study.store)
    belt = belt_day(*day.measured.load(study, (RESPIRATION,)))
    return wearer_of(belt, store.read_table(day.item, EPISODES), store.read_table(day.item, BREATHS))
