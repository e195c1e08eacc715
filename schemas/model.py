"""Models and calibrations. Both are plain data: JSON and arrays, never pickles."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

Arrays = dict[str, NDArray[Any]]


class DataSource(BaseModel):
    """A set of recordings that a model learnt from, with its credit and terms of use."""

    name: str
    credit: str
    terms: str


class ModelCard(BaseModel):
    """What a reader should know of a model: its data, its accuracy and its limits."""

    summary: str
    data: list[DataSource] = []
    settings: dict[str, Any] = {}
    validation: str = ""  # how `figures` were measured
    figures: dict[str, float] = {}
    limits: list[str] = []


@dataclass(frozen=True)
class Model:
    """A trained classifier: its method's name, and all that the method needs to apply it."""

    method: str
    parameters: dict[str, Any]  # JSON values
    arrays: Arrays
    card: ModelCard

    @cached_property
    def id(self) -> str:
        """The model's name. It changes exactly when its predictions can: the card is left out."""
        return f"{self.method}-{_digest(self.parameters, self.arrays)}"


@dataclass(frozen=True)
class Calibration:
    """A model refitted for one site. With status `lab-model` the model is used as it came."""

    model_id: str
    status: Literal["adapted", "lab-model"]
    message: str
    figures: dict[str, float]  # effective sample size, lab-or-field AUC and the like
    arrays: Arrays = field(default_factory=dict)

    @cached_property
    def id(self) -> str:
        """The calibration's name, from its status, its model and its arrays."""
        return f"{self.status}-{_digest({'model': self.model_id}, self.arrays)}"


def _digest(parameters: dict[str, Any], arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(parameters, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:10]
