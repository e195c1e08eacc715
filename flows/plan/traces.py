"""How a model knows whom it was trained on, without holding their ids."""

from breathtalk.catalog.storage import fingerprint
from breathtalk.flows.plan.days import Recorded, owner
from breathtalk.flows.plan.labels import group_of
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import CHECKSUMS
from breathtalk.schemas.model import Model

TRAINED_ON = "trained_on"  # in a card's settings


def traces_of(plan: Plan, person: str) -> set[str]:
    """Digests of a participant's id and recordings. Either shows them again, in a renamed study too."""
    traces = {fingerprint(plan.study.settings.name, person)}
    for path, record in CHECKSUMS.records(plan.ledger).items():
        if "/".join(owner(path)) == person and not record.error and plan.raw.gave_days(path):
            traces.add(fingerprint(CHECKSUMS.result(record).checksum))
    return traces


def known_to_model(plan: Plan, model: Model, scored: set[str]) -> list[str]:
    """Those of the scored people whom the model was trained on, or anyone of whose group it was."""
    traces = set(model.card.settings.get(TRAINED_ON, ()))
    if not traces:
        return []
    days = [day for recorded in Recorded for day in plan.days(recorded).values()]
    group = {day.person: group_of(plan.study, day.key.site, day.key.participant) for day in days}
    known = {group[person] for person in group if traces & traces_of(plan, person)}
    return sorted(person for person in scored if group.get(person) in known)
