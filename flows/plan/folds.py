"""Whose labels a model has learnt from, dealt into folds, and what a refit without each fold is made from."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from breathtalk.catalog.model_choice import ModelChoice
from breathtalk.catalog.models import load_calibration
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_sheet import LABELS_FILE
from breathtalk.catalog.study.validation_sample import Sample
from breathtalk.flows.plan.days import Owner, owner
from breathtalk.flows.plan.labels import DayWithLabels, StudyLabels, days_touched, group_of
from breathtalk.flows.plan.measured_days import MeasuredDay, choose_calibration_days, suffice_for_calibration
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.traces import known_to_model
from breathtalk.schemas.model import Calibration
from breathtalk.tasks.folds import deal_folds
from breathtalk.tasks.intervals import MIN_GROUPS

FOLDS = 5
_REFERENCE_DAYS = 30  # of a site, on which a refit's lean is measured


@dataclass(frozen=True)
class SiteSource:
    """What a refit's calibration of one site is made from."""

    saved_id: str  # of the calibration behind the tables
    is_kept: bool = False  # as it is, since neither the labels nor a new model change it
    days: list[MeasuredDay] = field(default_factory=list)
    labelled: list[DayWithLabels] = field(default_factory=list)


@dataclass(frozen=True)
class Fold:
    """People whom one refit leaves out, and then judges."""

    name: str
    folder: str  # of the refit. Its name changes with the labels, the model and the calibrations.
    people: list[Owner]
    model_id: str  # of the model behind the tables
    training: list[DayWithLabels] | None  # None if none of its people trained that model
    calibrations: dict[str, SiteSource]  # of its people's sites, where they have one
    reference_days: list[MeasuredDay]  # other people's, at those sites

    def as_stored(self) -> "Fold":
        """The same without its days, for a job that only reads the refit."""
        sources = {site: SiteSource(source.saved_id) for site, source in self.calibrations.items()}
        return replace(self, training=None, calibrations=sources, reference_days=[])


def plan_folds(
    plan: Plan,
    choice: ModelChoice,
    labels: StudyLabels,
    days: Sequence[MeasuredDay],
    trainable: Sequence[MeasuredDay],
) -> list[Fold]:
    """Deal the people whose labels trained a model, or chose their site's calibration, into folds.

    That includes those outside the sample: how a person is judged must not depend on being drawn.

    Args:
        plan: The study as it stands.
        choice: Which of its models.
        labels: Those of the model's sensor.
        days: The days that the model has judged.
        trainable: The days whose labels can train it.
    """
    study, model = plan.study, plan.model(choice)
    least_s = 3600 * study.settings.daily.min_usable_hours
    days = [day for day in days if day.usable_s >= least_s]
    labelled = labels.files.keys() & {owner(day.name) for day in days}
    if len(labelled) < MIN_GROUPS:  # nothing can be corrected, so refitting would be wasted
        return []
    saved: dict[str, Calibration] = {}
    for site in sorted({day.key.site for day in days}):
        if calibration := load_calibration(study, site, model.id):
            saved[site] = calibration
    decided = {site for site, each in saved.items() if each.figures.get("labelled_participants")}
    trained_on = set(map(owner, known_to_model(plan, model, set(map("/".join, labels.files)))))

    # Moments shape nothing, and labels.csv no calibration. So new rows there seldom call for a refit.
    deciding = labels.keeping(lambda _, file: file.name != LABELS_FILE)
    teaching = labels.keeping(lambda person, file: person in trained_on and not file.has_moments)
    shaping = labels.keeping(
        lambda person, file: file.name != LABELS_FILE or (person in trained_on and not file.has_moments)
    )
    seen = labelled & (trained_on | {person for person in deciding.files if person[0] in decided})
    if not seen:
        return []

    dealt = _deal(study, seen)
    key = _key(study, [model.id, *(each.id for each in saved.values())], dealt, shaping)
    teaching_days, deciding_days = (days_touched(study, trainable, each)[0] for each in (teaching, deciding))
    settled = _before_newcomers(trainable, days_touched(study, days, labels)[0], labels.sample)
    judged = {day.name for day in days}
    others = [day for day in settled if day.name in judged and owner(day.name) not in seen]

    folds = []
    for number, people in enumerate(dealt):
        left_out = {group_of(study, *person) for person in people}
        retrains = not trained_on.isdisjoint(people)
        sources, reference = {}, []
        for site in sorted({site for site, _ in people}):
            reference += choose_calibration_days(_at(site, others))[:_REFERENCE_DAYS]
            if site in saved and (retrains or site in decided):
                own = [each for each in deciding_days if each.day.key.site == site and site in decided]
                chosen = _calibration_days(study, _at(site, settled), _at(site, trainable))
                sources[site] = SiteSource(saved[site].id, False, chosen, _without(left_out, own))
            elif site in saved:
                sources[site] = SiteSource(saved[site].id, is_kept=True)
        training = _without(left_out, teaching_days) if retrains else None
        name, folder = f"{choice.name} fold {number + 1}", f"{choice.name}/{key}/{number}"
        folds.append(Fold(name, folder, people, model.id, training, sources, reference))
    return folds


def _deal(study: Study, people: Collection[Owner]) -> list[list[Owner]]:
    """People who talk together share a fold. Each site's people are spread over the folds."""
    ranked = sorted(people, key=lambda person: (person[0], fingerprint(person)))
    group = {person: group_of(study, *person) for person in ranked}
    fold_of = deal_folds(group.values(), FOLDS)
    folds: list[list[Owner]] = [[] for _ in set(fold_of.values())]
    for name, fold in fold_of.items():
        folds[fold] += [person for person in ranked if group[person] == name]
    return folds


def _key(study: Study, ids: list[str], folds: list[list[Owner]], labels: StudyLabels) -> str:
    """Names a set of refits. Studies hold refits under this name, so its parts must stay as they are."""
    marks = [(file.name, file.marks, file.quiet) for own in labels.files.values() for file in own]
    groups = [group_of(study, *person) for person in labels.files]
    return fingerprint(ids, folds, marks, groups, study.exclusions().days)


def _before_newcomers(
    days: Sequence[MeasuredDay], labelled: Sequence[DayWithLabels], sample: Sample | None
) -> list[MeasuredDay]:
    """The days of people who could have been labelled. Those who enrol later must not move a refit."""
    if sample:
        people = {(person.site, person.participant) for person in sample.people}
    else:
        last = max((each.day.key.date for each in labelled), default=None)
        people = {owner(day.name) for day in days if last is None or day.key.date <= last}
    return [day for day in days if owner(day.name) in people]


def _calibration_days(study: Study, *choices: list[MeasuredDay]) -> list[MeasuredDay]:
    """From the first choice of days that is enough; none if no choice is."""
    for days in choices:
        if suffice_for_calibration(study, days):
            return choose_calibration_days(days)
    return []


def _at(site: str, days: Sequence[MeasuredDay]) -> list[MeasuredDay]:
    return [day for day in days if day.key.site == site]


def _without(groups: Collection[str], days: Sequence[DayWithLabels]) -> list[DayWithLabels]:
    return [each for each in days if each.group not in groups]
