"""What one unit of work was made from, and what came of it."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, Literal

Fault = Literal["passing", "damage", "full disk", "hang", "changing"]


class Record:
    """What one unit of work was made from, and what came of it. To change one, use `model_copy`.

    A run holds four or more for each stored day. So a record keeps only the values of its inputs and facts,
    and shares their names with its like.

    Args:
        inputs: A fingerprint for each thing that the result depends on.
        outputs: Paths in the store.
        facts: Small JSON values for later stages.
        error: Why the unit failed, if it did.
        retry: Whether the error may pass even if the inputs stay the same.
        run: The id of the run that made it.
        fault: What this run can do about the error. It is never saved.
        value: For the caller only. It is never saved.
    """

    __slots__ = ("_facts", "_inputs", "error", "fault", "outputs", "retry", "run", "value")

    def __init__(
        self,
        *,
        inputs: Mapping[str, str] | None = None,
        outputs: Iterable[str] = (),
        facts: Mapping[str, Any] | None = None,
        error: str = "",
        retry: bool = False,
        run: str = "",
        fault: Fault | None = None,
        value: Any = None,
    ) -> None:
        self._inputs, self._facts = _packed(inputs), _packed(facts)
        self.outputs = tuple(outputs)
        self.error, self.retry, self.run = error, retry, run
        self.fault, self.value = fault, value

    @property
    def inputs(self) -> dict[str, str]:
        """A new dict of its inputs."""
        return _unpacked(self._inputs)

    @property
    def facts(self) -> dict[str, Any]:
        """A new dict of its facts."""
        return _unpacked(self._facts)

    def input(self, name: str) -> str:
        """One of its inputs, which is quicker to get alone. One that it lacks is blank."""
        return _value_of(name, self._inputs) or ""

    def fact(self, name: str) -> Any:
        """One of its facts, or None."""
        return _value_of(name, self._facts)

    def saved_fields(self) -> dict[str, Any]:
        """What the ledger's pages hold of it."""
        return {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "facts": self.facts,
            "error": self.error,
            "retry": self.retry,
            "run": self.run,
        }

    def model_copy(self, *, update: Mapping[str, Any]) -> "Record":
        """A copy with some fields changed."""
        return Record(**self._fields() | dict(update))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self._fields() == other._fields()

    def __repr__(self) -> str:
        return f"Record(**{self._fields()})"

    def _fields(self) -> dict[str, Any]:
        return self.saved_fields() | {"fault": self.fault, "value": self.value}


def _packed(fields: Mapping[str, Any] | None) -> tuple[Any, ...]:
    """The values, and then the tuple of their names. That takes a third of a dict's room."""
    return (*fields.values(), _shared(tuple(fields))) if fields else ()


def _unpacked(packed: tuple[Any, ...]) -> dict[str, Any]:
    return dict(zip(packed[-1], packed, strict=False)) if packed else {}


def _value_of(name: str, packed: tuple[Any, ...]) -> Any:
    names = packed[-1] if packed else ()
    return packed[names.index(name)] if name in names else None


@cache
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """The first tuple of these names that was seen."""
    return names
