"""Values that take a pass over every file or day, and that a run asks for many times."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from breathtalk.catalog.store import Ledger


class Remembering(Protocol):
    """What such values are derived from: a look at a study, of which only the ledger changes."""

    ledger: Ledger
    remembered: dict[object, tuple[object, Any]]  # by function and arguments: the ledger's state, and a value


Subject = TypeVar("Subject", bound=Remembering)
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def until_changed(
    *sections: str,
) -> Callable[
    [Callable[Concatenate[Subject, Arguments], Value]], Callable[Concatenate[Subject, Arguments], Value]
]:
    """Keep a function's value until one of these sections of the ledger changes. Don't alter the value."""

    def decorate(
        compute: Callable[Concatenate[Subject, Arguments], Value],
    ) -> Callable[Concatenate[Subject, Arguments], Value]:
        @wraps(compute)
        def remembering(subject: Subject, /, *given: Arguments.args, **named: Arguments.kwargs) -> Value:
            key = (compute, given, tuple(named.items()))
            state = subject.ledger.revision(sections)
            if key not in subject.remembered or subject.remembered[key][0] != state:
                subject.remembered.pop(key, None)  # so that the old and the new are never both in memory
                subject.remembered[key] = state, compute(subject, *given, **named)
            return subject.remembered[key][1]

        return remembering

    return decorate
