"""Drawing a validation sample: people at random within sites, then stretches or moments of each one's time.

Drawing again adds to the sample. People who have enrolled or consented since form a stratum of their own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.validation_sample import (
    SAMPLE_FILE,
    Candidate,
    Sample,
    Scope,
    Stretch,
    read_sample,
)
from breathtalk.flows.manage import sample_outlook
from breathtalk.flows.manage.sample_frame import Frame
from breathtalk.flows.plan.days import Owner
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings import about_correction as kinds
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.text.clock import parse_clock_span, window_name
from breathtalk.tasks.cohort import sampling
from breathtalk.tasks.cohort.correction import MIN_AT_SITE

USUAL_PEOPLE = 40  # for stretches. Prompts cost so little that everybody gets them.


@dataclass(frozen=True)
class Request:
    """What a draw is asked for."""

    people: int | None = None  # in all, with earlier draws
    stretches: int = 6  # of each new person
    minutes: float = 10
    moments: int | None = None  # of each new person, instead of stretches
    scope: Scope | None = None  # what it is confined to, as the user wrote it


@dataclass(frozen=True)
class Draw:
    """A sample after a draw, and what to expect of it."""

    sample: Sample
    added: int
    sites: dict[str, tuple[int, int]]  # each one's people, and those of them who are drawn
    eligible: int  # people who could be drawn
    people_sd: float
    precision: list[sample_outlook.Precision]
    progress: sample_outlook.Progress | None  # of the earlier draws, if there are any
    findings: list[Finding]


def draw_sample(study: Study, request: Request, seed: int, today: date) -> Draw:
    """The study's sample, with the people added that the request asks for. Nothing is saved.

    Args:
        study: It need not have been run.
        request: How many people, and how much of their time.
        seed: Of the random numbers.
        today: People whose last day has not passed are drawn from their whole window.
    """
    sample = read_sample(study) or Sample()
    sample.scope = _settled_scope(study, sample, request.scope or Scope())
    frame = Frame(study, today, sample.scope)
    _require_people(frame)

    before, moments = len(sample.drawn), request.moments or _earlier_moments(sample)
    wanted = request.people or (len(frame.days) if moments else USUAL_PEOPLE)
    if wanted > sum(_owner(person) in frame.days for person in sample.drawn):
        rng = np.random.default_rng([seed, len(sample.seeds)])
        for person in _add_people(sample, frame, wanted, rng):
            person.last_day = frame.days[_owner(person)][-1].date
            person.stretches = _stretches(_owner(person), frame, request, moments, rng)
    if len(sample.drawn) > before:
        sample.seeds.append(seed)
    progress = sample_outlook.labelling_progress(study, sample) if before else None

    drawn = [person for person in sample.drawn if _owner(person) in frame.days]
    with_belts = _site_counts(frame, drawn, frame.without_belt)
    return Draw(
        sample=sample,
        added=len(sample.drawn) - before,
        sites=_site_counts(frame, drawn, set()),
        eligible=len(frame.days),
        people_sd=sample_outlook.people_sd(frame.cohort),
        precision=sample_outlook.expected_precision(frame.cohort, with_belts, drawn),
        progress=progress,
        findings=[*_findings(study, frame, sample), *(progress.findings if progress else ())],
    )


def _settled_scope(study: Study, sample: Sample, asked: Scope) -> Scope:
    """A later draw has the first one's scope. With two, the estimate would hold for no one time or people."""
    if asked.hours:
        hours = study.settings.windows.get(window_name(asked.hours), asked.hours)
        try:
            parse_clock_span(hours)
        except ValueError as error:
            raise SettingsError(f"--hours is no window of study.toml, and {error}") from None
        asked = asked.model_copy(update={"hours": hours})
    if not sample.drawn:
        return asked
    for name, value in asked.model_dump(exclude_none=True).items():
        if value != (earlier := getattr(sample.scope, name)):
            was = f"--{name} {earlier}" if earlier else f"no --{name}"
            raise SettingsError(
                f"The sample was drawn with {was}, and all its draws must be confined alike. Leave --{name} "
                f"out; or, if nothing is labelled yet, delete {SAMPLE_FILE} and start again."
            )
    return sample.scope


def _require_people(frame: Frame) -> None:
    if not frame.everybody:
        raise SettingsError(
            "There is nobody to draw. Before recording, give each person a site, first_day and last_day in "
            "participants.csv. After it, do `breathtalk run`; `breathtalk summary` shows who is analysed."
        )
    if not frame.days:
        lack = "Nobody has any time to draw within --hours, --consented and --sound. Check them."
        raise SettingsError("\n".join([lack, *map(str, frame.findings[:3])]))


def _earlier_moments(sample: Sample) -> int | None:
    """How many moments each person of the sample has. None if it is of stretches."""
    counts = [sum(each.start == each.end for each in person.stretches) for person in sample.drawn]
    return max(counts, default=0) or None


def _owner(person: Candidate) -> Owner:
    return person.site, person.participant


def _site_counts(frame: Frame, drawn: list[Candidate], left_out: set[Owner]) -> dict[str, tuple[int, int]]:
    everyone = Counter(site for site, _ in frame.everybody - left_out)
    chosen = Counter(person.site for person in drawn if _owner(person) not in left_out)
    return {site: (everyone[site], chosen[site]) for site in sorted({site for site, _ in frame.everybody})}


def _add_people(sample: Sample, frame: Frame, wanted: int, rng: np.random.Generator) -> Iterator[Candidate]:
    """Give everybody in the frame their probability, and yield those who are newly drawn."""
    for site, participant in sorted(frame.days.keys() - set(map(_owner, sample.people))):
        last_day = frame.days[site, participant][-1].date
        sample.people.append(
            Candidate(site=site, participant=participant, first_draw=len(sample.seeds), last_day=last_day)
        )
    strata = defaultdict(list)
    for person in sample.people:
        if _owner(person) in frame.days:
            strata[person.stratum].append(person)
    sizes = np.array([len(members) for members in strata.values()])
    drawn = np.array([sum(bool(person.stretches) for person in members) for members in strata.values()])
    counts = sampling.allocate(sizes, drawn, wanted)
    if counts.sum() > wanted:
        raise SettingsError(
            f"--people {wanted} is too few for every site, and everybody who is new since an earlier draw, "
            f"to have a chance. Ask for at least {counts.sum()}."
        )

    for members, had, count in zip(strata.values(), drawn, counts, strict=True):
        waiting = [person for person in members if not person.stretches]
        for place in rng.permutation(len(waiting))[: count - had]:
            yield waiting[place]
        for person in members:
            person.probability = float(count / len(members))


def _stretches(
    person: Owner, frame: Frame, request: Request, moments: int | None, rng: np.random.Generator
) -> list[Stretch]:
    """A moment is the end of a minute, so that the time before it is known to be usable."""
    slots = list(frame.slots(person, 60 if moments else round(60 * request.minutes)))
    if not slots:
        raise SettingsError(
            f"The diary leaves out all the time of {'/'.join(person)}. Correct it, or their dates."
        )
    stretches = []
    places, probabilities = sampling.draw_stretches(len(slots), moments or request.stretches, rng)
    for place, probability in zip(places, probabilities, strict=True):
        bounds, zone = slots[place]
        # As text, so that each keeps only its offset: times in a zone add and compare by the wall clock.
        start, end = (datetime.fromtimestamp(instant, ZoneInfo(zone)).isoformat() for instant in bounds)
        fields = {"start": end if moments else start, "end": end, "probability": probability}
        stretches.append(Stretch.model_validate(fields))
    return stretches


def _findings(study: Study, frame: Frame, sample: Sample) -> Iterator[Finding]:
    yield from frame.findings
    is_confined = study.settings.daily.waking_hours or sample.scope.hours or sample.scope.sound
    if frame.coming and not is_confined:
        yield kinds.DRAWN_AROUND_THE_CLOCK.found()
    if frame.without_belt:
        yield kinds.DRAWN_WITHOUT_BELT.found(f"People with only an accelerometer: {len(frame.without_belt)}.")
    if frame.unplaced:
        yield kinds.CANNOT_BE_DRAWN_YET.found(
            f"People in participants.csv with no recordings, and no site or study window: {frame.unplaced}."
        )
    if new := frame.days.keys() - set(map(_owner, sample.people)):
        yield kinds.CAME_AFTER_DRAW.found(f"People who are new since the draw: {len(new)}.")
    eligible = Counter(site for site, _ in frame.days)
    for site, people in sorted(Counter(site for site, _ in frame.everybody).items()):
        if eligible[site] < min(MIN_AT_SITE, people):
            yield kinds.NOT_CORRECTED.found(
                f"Fewer than {MIN_AT_SITE} of its people can be drawn, so no figure that includes it can be "
                "corrected.",
                "Ask more of them to consent, or confine the draw less.",
                site=site,
            )
