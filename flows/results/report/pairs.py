"""What the report's methods text says of pairs. A study without any gets nothing."""

from collections.abc import Iterator

from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.results.pairs import has_pair_days
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.tables.pairs import PAIR_DAYS


def pair_methods(sources: Sources) -> Iterator[str]:
    """The sentences of the methods text."""
    if not has_pair_days(sources.study):
        return
    published = Snapshot(sources.study.tables)
    models = ", ".join(published.read(PAIR_DAYS.name)["model_id"].unique().to_pylist())
    yield (
        "Where two people of one talk group were both in conversation, the probability that they talked with "
        "each other was estimated from the timing of their breathing by a convolutional network "
        f"(model {models}), allowing their clocks to differ by up to a minute."
    )
    yield "It was trained on seated pairs in two laboratories, and has not been validated in daily life."
    yield "Time together is the sum of those stretches, weighted by that probability."
    yield "It was averaged within pairs and then within talk groups, which were the unit of analysis."
