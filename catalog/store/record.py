"""What one unit of work was made from, and what came of it."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple

Fault = Literal["passing", "damage", "full disk", "hang", "changing"]


class _Common(NamedTuple):
    """What a record has in common with many others."""

    input_names: tuple[str, ...]
    fact_names: tuple[str, ...]
    error: str
    retry: bool
    run: str
    fault: Fault | None


class Record:
    """What one unit of work was made from, and what came of it. To change one, use `model_copy`.

    A run holds four or more for each stored day. So a record keeps one tuple, of the values of its inputs,
    facts and outputs, and shares the rest with its like.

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

    __slots__ = ("_common", "_values", "value")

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
        inputs, facts = inputs or {}, facts or {}
        self._common = _shared(_Common(tuple(inputs), tuple(facts), error, retry, run, fault))
        self._values = (*inputs.values(), *facts.values(), *outputs)
        self.value = value

    @property
    def inputs(self) -> dict[str, str]:
        """A new dict of its inputs."""
        return dict(zip(self._common.input_names, self._values, strict=False))

    @property
    def facts(self) -> dict[str, Any]:
        """A new dict of its facts."""
        return dict(zip(self._common.fact_names, self._values[len(self._common.input_names) :], strict=False))

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._values[len(self._common.input_names) + len(self._common.fact_names) :]

    @property
    def error(self) -> str:
        return self._common.error

    @property
    def retry(self) -> bool:
        return self._common.retry

    @property
    def run(self) -> str:
        return self._common.run

    @property
    def fault(self) -> Fault | None:
        return self._common.fault

    def input(self, name: str) -> str:
        """One of its inputs, which is quicker to get alone. One that it lacks is blank."""
        names = self._common.input_names
        return self._values[names.index(name)] if name in names else ""

    def fact(self, name: str) -> Any:
        """One of its facts, or None."""
        names = self._common.fact_names
        return self._values[len(self._common.input_names) + names.index(name)] if name in names else None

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


@lru_cache(maxsize=4096)
def _shared(common: _Common) -> _Common:
    """An equal one that was seen before, or else this one."""
    return common
