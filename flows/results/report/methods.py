"""The methods section of a paper, from the settings and the models that made the tables."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.report.pairs import pair_methods
from breathtalk.flows.results.report.participants import throat_methods
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.model import Model, ModelCard
from breathtalk.schemas.signals import RATE_HZ, DailySensor
from breathtalk.schemas.spans import DETECTED, DIARY, WAKING_HOURS
from breathtalk.schemas.text import count
from breathtalk.tasks.cohort.basis import basis
from breathtalk.tasks.cohort.people import has_reference
from breathtalk.tasks.day_tables.doubts import CALIBRATION_COLUMNS, adapted_sites, calibration_gaps

_METHODS = {
    "network": "a convolutional network on the waveform, a logistic regression and a Markov segment model",
    "rconverse": "rConverse's CRF-CFG",
    "chain_crf": "a linear-chain conditional random field on rConverse's features",
    "logistic": "a linear classifier of single breaths on rConverse's features",
    "mconverse": "mConverse's classifier of 30 s windows (Rahman et al., 2011)",
    "accelerometer-nonlinear": "a kernel logistic regression on features that ignore its orientation",
    "accelerometer-logistic": "a person-independent logistic regression (Gedik and Hung, 2017)",
    "accelerometer-transfer": "the transfer of a classifier to each person (Gedik and Hung, 2017)",
}
_FIGURES = {
    "balanced_accuracy": "balanced accuracy",
    "recall": "sensitivity",
    "false_alarm_rate": "false-alarm rate",
    "auc_quiet": "an AUC against quiet of",
    "auc_all": "an AUC against all activities but singing of",
}
_SHARES = {"speaking_share.speech": "of steady talk", "speaking_share.quiet": "of quiet time"}
_TARGETS = {"belt": "conversation", "accelerometer": "speaking"}
_TESTS = {  # of a bundled model, by how its card's figures begin. Those from its training data flatter it.
    "held_out.": "In laboratory recordings of people whom it was not trained on",
    "new_protocol.": "In recordings of another protocol",
}
_LEFT_OUT = {
    "outside_window": "outside the participant's study window",
    "excluded": "excluded by the investigators",
    "invalid": "with too little usable time",
    "implausible": "with implausibly much talk",
    "too_few_valid_days": "of participants with too few valid days",
}
_NOT_ANALYSED = {
    "other_sensor": "only another sensor",
    "no_data": "no recorded day",
    "outside_window": "no day in their study window",
    "days_excluded": "all their days excluded",
    "no_valid_day": "no valid day",
    "too_few_valid_days": "too few valid days",
}
_REFERENCES = {  # by how the methods cite them
    "Angelopoulos et al., 2023": "Angelopoulos AN, Bates S, Fannjiang C, Jordan MI, Zrnic T. "
    "Prediction-powered inference. Science. 2023;382(6671):669-674. doi:10.1126/science.adi6000.",
    "Bari et al., 2018": "Bari R, Adams RJ, Rahman MM, Parsons MB, Buder EH, Kumar S. rConverse: moment by "
    "moment conversation detection using a mobile respiration sensor. Proceedings of the ACM on Interactive, "
    "Mobile, Wearable and Ubiquitous Technologies. 2018;2(1):Article 2. doi:10.1145/3191734.",
    "Bell and McCaffrey, 2002": "Bell RM, McCaffrey DF. Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology. 2002;28(2):169-181.",
    "Gedik and Hung, 2017": "Gedik E, Hung H. Personalised models for speech detection from body movements "
    "using transductive parameter transfer. Personal and Ubiquitous Computing. 2017;21(4):723-737. "
    "doi:10.1007/s00779-017-1006-4.",
    "Rahman et al., 2011": "Rahman MM, Ali AA, Plarre K, al'Absi M, Ertin E, Kumar S. mConverse: inferring "
    "conversation episodes from respiratory measurements collected in the field. In: Wireless Health '11; "
    "10-13 October 2011; San Diego, USA. ACM; 2011. doi:10.1145/2077546.2077557.",
    "Särndal et al., 1992": "Särndal CE, Swensson B, Wretman J. Model Assisted Survey Sampling. New York: "
    "Springer; 1992.",
    "Yatani and Truong, 2012": "Yatani K, Truong KN. BodyScope: a wearable acoustic sensor for activity "
    "recognition. In: UbiComp '12; 5-8 September 2012; Pittsburgh, USA. ACM; 2012.",
}


def references_in(paragraphs: list[str]) -> list[str]:
    """The full references of the works that the paragraphs cite."""
    return [text for cited, text in _REFERENCES.items() if cited in " ".join(paragraphs)]


def methods_paragraphs(sources: Sources, cohort: Cohort, corrected: list[str]) -> list[str]:
    """One for what the sensors share, one for each sensor that was used, and those on the statistics.

    `corrected` are the sensors with corrected estimates.
    """
    paragraphs = [
        _general(sources),
        _belt(sources) if describes_belt(sources) else (),
        pair_methods(sources),
        _accelerometer(sources),
        throat_methods(sources),
        _who_counts(sources, cohort),
        _statistics(cohort, corrected),
    ]
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def describes_belt(sources: Sources) -> bool:
    """Whether the methods cover the belt. A study without any day yet is taken to be of belts."""
    return not sources.belt_days().empty or not sources.coverage


def _general(sources: Sources) -> Iterator[str]:
    if sources.is_simulated:
        yield "The recordings were simulated, and say nothing about people."
    yield (
        f"Recordings were processed with breathtalk {sources.run['breathtalk_version']}, and cut into days "
        f"at {sources.day_starts_at:%H:%M} local time."
    )
    if len({sensor for sensors in sources.coverage.values() for sensor in sensors}) > 1:
        yield "Each sensor's days were analysed separately."
    yield from _sleep(sources)
    if _any_day_has(sources, "excluded_minutes"):
        yield "Stretches of time that the investigators excluded were not analysed."


def _any_day_has(sources: Sources, column: str) -> bool:
    """Whether any sensor's day has some of an amount."""
    if sources.daily_columns(column)[column].any():
        return True
    return any(day.get(column) for own in sources.throat_days_of.values() for day in own)


def _sleep(sources: Sources) -> Iterator[str]:
    waking_hours = sources.settings["daily"].get("waking_hours") or "each participant's own"
    wording = {
        DIARY: "diaries",
        DETECTED: "long stretches of lying still and silent (by a chest accelerometer)",
        WAKING_HOURS: f"the time outside fixed waking hours ({waking_hours})",
    }
    daily = sources.daily_columns("sleep_source", "sleep_unknown")
    days_by_source = Counter("+".join(daily.sleep_source.dropna()).split("+"))
    used = []
    for source, words in wording.items():
        if days_by_source[source]:
            used.append(f"from {words} on {count(days_by_source[source], 'day')}")
    if used:
        yield f"Time asleep was left out. It was taken {_listed(used)}."
    elif _any_day_has(sources, "sleep_minutes"):
        yield "Time that diaries or fixed waking hours gave as sleep was not analysed."
    else:
        yield "No time was left out as sleep."
    if days_by_source[DETECTED]:
        yield "The detection of sleep has not been validated against a sleep laboratory."
    if unknown := int(daily.sleep_unknown.sum()):
        yield f"On {count(unknown, 'day')}, nothing marked the night's sleep, so it counted as waking time."


def _resampling(sources: Sources) -> str:
    longest_s = sources.settings["ingest"]["max_interpolated_gap_s"]
    return f"were resampled to {RATE_HZ} Hz, and gaps of up to {longest_s:g} s were interpolated."


def _classifier(model_id: str) -> str:
    method = model_id.rpartition("-")[0]
    return f"{_METHODS.get(method, f'the method {method}')} (model {model_id})"


def _belt(sources: Sources) -> Iterator[str]:
    settings = sources.settings
    yield f"Chest-belt signals {_resampling(sources)}"
    yield (
        "Time was unusable if the belt was off, loose, clipped or disturbed, if under "
        f"{100 * settings['quality']['min_observed_share']:g}% of the samples in 30 s arrived, or if the "
        f"SD of acceleration, where recorded, exceeded {settings['quality']['vigorous_g']:g} g."
    )
    yield (
        "Breaths were detected by a method adapted from rConverse (Bari et al., 2018), and classified for "
        f"conversation and speaking by {_classifier(sources.run['model_id'])}."
    )
    yield f"A pause of over {settings['daily']['max_pause_s']:g} s ended a conversation."
    days = sources.belt_days("moving_minutes", "personal_reference")
    if days.moving_minutes.any():
        yield "Time in which movement of the trunk hid the breathing was also unusable."
    if has_reference(days).any():
        yield "Where silence and talk were recorded at fitting, they set the wearer's own threshold."
    yield from _adaptation(sources)
    yield from _trust(sources.model, "belt")


def _accelerometer(sources: Sources) -> Iterator[str]:
    if not sources.accelerometer_models:
        return
    quality = sources.settings["quality"]
    yield f"Accelerometer signals {_resampling(sources)}"
    days = sources.daily_columns("sensor", "filled_model_id")
    if (days.sensor == "accelerometer").any():
        yield "On days without a belt they gave speaking time, and no measure of conversation."
    if days.filled_model_id.notna().any():
        yield "They also judged time that a belt lost, which is kept apart and is in no estimate."
    yield (
        "Time was unusable if the sensor was not worn or far from 1 g, if under "
        f"{100 * quality['min_observed_share']:g}% of the samples in 30 s arrived, or if the SD of "
        f"acceleration exceeded {quality['vigorous_g']:g} g."
    )
    for model_id, model in sources.accelerometer_models.items():
        yield f"Speaking was detected by {_classifier(model_id)}."
        if model and not model.parameters["judges_walking"]:
            yield f"Walking (above {quality['walking_g']:g} g) was unusable too."
        yield from _trust(model, "accelerometer")


def _adaptation(sources: Sources) -> Iterator[str]:
    daily = Snapshot(sources.study.tables).read("daily", CALIBRATION_COLUMNS)
    sites = adapted_sites(daily)
    adapted = [site for site in sites if sites[site]]
    others = [site for site in sites if not sites[site]]
    # The steps are not named: a calibration stays as it was fitted when the settings change.
    if adapted and others:
        yield f"The classifier was adjusted at {_listed(adapted)}, and not at {_listed(others)}."
    elif adapted:
        yield "The classifier was adjusted to each site's recordings."
    else:
        yield f"The classifier was used as trained{' at every site' if len(others) > 1 else ''}."
    yield from calibration_gaps(daily).values()
    for site, calibration in sources.calibrations.items():
        if calibration and "share" in calibration.arrays:
            yield f"At {site}, the prior share of conversation was {calibration.arrays['share'].item():.0%}."


def _who_counts(sources: Sources, cohort: Cohort) -> Iterator[str]:
    hours, fewest = sources.settings["daily"]["min_usable_hours"], cohort.settings.min_valid_days
    yield from _study_window(sources.study, cohort.days.date[cohort.days.analysed])
    yield (
        f"A day was valid with {f'at least {hours:g} h of' if hours else 'any'} usable time, and "
        f"participants with at least {count(fewest, 'valid day')} were analysed."
    )
    if sources.study.participants.visit_names:
        yield "That minimum held for each visit."
    flow = cohort.flow()
    for sensor, rows in flow.groupby("sensor"):
        device = "throat microphone" if sensor == "throat" else sensor
        which = f" with the {device}" if flow.sensor.nunique() > 1 else ""
        people, days = (rows[rows.unit == unit].set_index("step")["count"] for unit in ("people", "days"))
        if rows.suppressed.any():
            if reasons := [words for step, words in _LEFT_OUT.items() if days.fillna(1).get(step)]:
                yield f"The days{which} that were left out were those {_listed(reasons)}."
            continue
        withdrew = f"{people['withdrawn']:,} withdrew and " if people["withdrawn"] else ""
        analysed = "1 was" if people["analysed"] == 1 else f"{people['analysed']:,} were"
        yield (
            f"Of {count(people['enrolled'], 'participant')} enrolled, {withdrew}{analysed} "
            f"analysed{which}, on {days['analysed']:,} of {count(days['recorded'], 'recorded day')}."
        )
        if reasons := [f"{words} ({people[s]:,})" for s, words in _NOT_ANALYSED.items() if people.get(s)]:
            yield f"The participants left out had {_listed(reasons, 'or')}."
        if reasons := [f"{words} ({days[step]:,})" for step, words in _LEFT_OUT.items() if days.get(step)]:
            yield f"The days left out were those {_listed(reasons)}."


def _study_window(study: Study, dates: pd.Series) -> Iterator[str]:
    """`dates` are those of the analysed days."""
    windows = [visit for person in study.participants for visit in person.visits or [person]]
    if bounded := [row for row in windows if row.is_dated]:
        lengths = [(r.last_day - r.first_day).days + 1 for r in bounded if r.first_day and r.last_day]
        length = ""
        if len(lengths) == len(bounded):
            shortest = f"{min(lengths)} to " if min(lengths) < max(lengths) else ""
            length = f" ({shortest}{count(max(lengths), 'day')})"
        yield f"Only days within a participant's study window{length} were used."
    if len(dates):
        first, last = (f"{day:%B %Y}" for day in (dates.min(), dates.max()))
        when = f"in {first}" if first == last else f"from {first} to {last}"
        yield f"The analysed days were recorded {when}."


def _listed(phrases: list[str], joint: str = "and") -> str:
    *others, last = phrases
    return f"{', '.join(others)} {joint} {last}" if others else last


def _statistics(cohort: Cohort, corrected: list[str]) -> Iterator[str]:
    bootstrap = "a percentile bootstrap of participants, widened for small samples"
    yield "Rates are per usable time. Days were averaged within each participant."
    if cohort.has_clusters:
        yield (
            "The 95% confidence intervals are t intervals in which participants who talked with each other "
            "form one cluster (Bell and McCaffrey, 2002). For a subgroup with no two such participants, they "
            f"come from {bootstrap}."
        )
    else:
        yield f"The 95% confidence intervals come from {bootstrap}."
    which = "Those of uncorrected estimates" if corrected else "They"
    yield f"{which} do not include the classifier's error."
    jackknife = ", with an interval from a jackknife of the clusters" if cohort.has_clusters else ""
    yield f"Day-to-day reliability is the one-way intraclass correlation{jackknife}."
    unit = "cluster" if cohort.has_clusters else "participant"
    if corrected:
        yield (
            "Corrected estimates allow for the classifier's error by a survey regression estimator (Särndal "
            "et al., 1992), a form of prediction-powered inference (Angelopoulos et al., 2023), with a term "
            "for each site and group. Their intervals include the errors of sampling and of the correction, "
            f"with the {unit} as the unit and a small-sample adjustment (Bell and McCaffrey, 2002). "
            "They were widened for uncorrected values outside the range of the labelled participants."
        )
    for sensor in corrected:
        evidence, counting = cohort.validation.evidence(sensor), not cohort.settings.min_cell_size
        yield from (finding.message for finding in basis(evidence, cohort.days, None, counting))
    if smallest := cohort.settings.min_cell_size:
        yield f"Figures that rest on fewer than {smallest} participants were suppressed."


def _trust(model: Model | None, sensor: DailySensor) -> Iterator[str]:
    card, target = model.card if model else ModelCard(summary=""), _TARGETS[sensor]
    if found := _accuracy(card, target, f"{target}."):  # as `train` names its figures
        design = card.validation[:1].lower() + card.validation[1:].rstrip(".")
        yield f"In cross-validation on the labelled recordings that trained it ({design}), the model {found}."
    for start, setting in _TESTS.items():
        if found := _accuracy(card, target, start):
            yield f"{setting}, the model {found}."
    yield "The model has not been validated on whole days of free living."
    yield from (limit for limit in card.limits if " not validated" in limit and "free living" not in limit)


def _accuracy(card: ModelCard, target: str, start: str) -> str | None:
    """From the card's figures whose names begin with `start`."""
    units = {f"{start}{unit}.": f" by {unit}" for unit in ("minute", "breath", "second")}
    shares = {words: card.figures.get(start + name) for name, words in _SHARES.items()}
    reported = " and ".join(f"{share:.0%} {words}" for words, share in shares.items() if share is not None)
    for prefix, unit in ({start: ""} | units).items():
        if found := [
            f"{words} {_figure(card, prefix + name)}"
            for name, words in _FIGURES.items()
            if prefix + name in card.figures
        ]:
            also = f", and reported {reported} as speaking" if reported else ""
            return f"detected {target}{unit} with {_listed(found)}{also}"
    return None


def _figure(card: ModelCard, name: str) -> str:
    if "auc" in name:
        return f"{card.figures[name]:.3f}"
    low, high = (card.figures.get(f"{name}.{end}") for end in ("low", "high"))
    interval = "" if low is None or high is None else f" (95% CI {low:.1%} to {high:.1%})"
    return f"{card.figures[name]:.1%}{interval}"
