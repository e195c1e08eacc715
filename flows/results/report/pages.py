"""The files in reports/, each made again only when what it shows has changed, and their charts' scales."""

import base64
import hashlib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike
from pydantic import BaseModel, ValidationError

from breathtalk.catalog.storage import Folder, fingerprint
from breathtalk.catalog.study import REPORT_INDEX, REPORT_STATE
from breathtalk.schemas.text import count
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

_HERE = Path(__file__).parent

Page = tuple[object, Callable[[], str]]  # what it is made from, as JSON values, and how

# From the palettes of Okabe and Ito and of Paul Tol, which colour-blind readers can tell apart.
COLOURS = {"conversation": "#0072b2", "speaking": "#d55e00", "plain": "#66727d"}
VERDICTS = {  # by name in the tables: in words, and its colour
    "ok": ("usable", "#d5dadf"),
    "gap": ("not recorded", "#ffffff"),
    "missing_samples": ("too few samples", "#999933"),
    "belt_off": ("belt off", "#332288"),
    "belt_loose": ("belt loose", "#cc6677"),
    "clipped": ("clipped", "#ddcc77"),
    "artifact": ("spikes or steps", "#882255"),
    "vigorous": ("vigorous movement", "#44aa99"),
    "declined": ("declined by the method", "#88ccee"),
    "sleep": ("sleep", "#1c2733"),
    "excluded": ("excluded by the diary", "#aa4499"),
    "moving": ("hidden by movement", "#117733"),
    "staged": ("staged at the fitting", "#e69f00"),
}
_ACCELEROMETER_WORDS = {"belt_off": "not worn", "artifact": "far from 1 g", "declined": "walking, not judged"}
VERDICTS_OF = {
    "belt": VERDICTS,
    "accelerometer": {
        name: (_ACCELEROMETER_WORDS.get(name, words), colour)
        for name, (words, colour) in VERDICTS.items()
        if name not in ("belt_loose", "clipped")
    },
}
_BYTE = r"(?:\\x[0-9a-f]{2}|\\ud[89a-f][0-9a-f]{2}|[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffd])"
_RAW_BYTES = re.compile(rf"{_BYTE}(?:[^\s']{{0,3}}?{_BYTE})*")
_BYTES_LITERAL = re.compile(r"(?<= )b('[^']*')")
_RAMP = np.array([[255, 247, 188], [127, 205, 187], [34, 94, 168], [8, 29, 88]])  # darker at every step


def site_page(site: str) -> str:
    return f"sites/{site}.html"


def participant_page(site: str, participant: str, name: str = "index") -> str:
    """Where a person's page goes: in a folder of their own, so that no id collides with another's."""
    return f"participants/{site}/{participant}/{name}.html"


class _State(BaseModel):
    """What each page was last made from."""

    format_version: int = FORMAT_VERSION
    keys: dict[str, str] = {}  # by page or value
    values: dict[str, Any] = {}


class Pages:
    """The folder reports/, and what is known of the pages in it."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._present = {name for name, _ in folder.files()} if folder.exists() else set()
        self._saved = self._load()
        self._next = _State()

    def value(self, name: str, inputs: object, make: Callable[[], Any]) -> Any:
        """A JSON value that is slow to compute, kept from one refresh to the next."""
        key = fingerprint(_code_version(), inputs)
        self._next.values[name] = self._saved.values[name] if self._saved.keys.get(name) == key else make()
        self._next.keys[name] = key
        return self._next.values[name]

    def bring_up_to_date(self, pages: Mapping[str, Page]) -> None:
        """Write the pages that are due, and remove all others but the waveforms of unchanged people."""
        keys = {name: fingerprint(_code_version(), inputs) for name, (inputs, _) in pages.items()}
        fresh = {n: key for n, key in keys.items() if n in self._present and self._saved.keys.get(n) == key}
        self._next.keys |= fresh
        if len(fresh) < len(keys):
            self._save()  # or a refresh that is killed would leave new pages under old keys
        self._remove_outdated(self._present - keys.keys(), fresh)
        for name in (name for name in keys if name not in fresh):
            self.folder.write(name, pages[name][1]().encode())
        self._next.keys |= keys
        self._save()

    def _remove_outdated(self, others: set[str], fresh: Mapping[str, str]) -> None:
        """A person's folder goes whole, since their waveforms may show results that have been replaced."""
        for name in others:
            folder = name.rpartition("/")[0]
            if folder == "sites":
                self.folder.remove(name)
            elif re.fullmatch("participants/[^/]+/[^/]+", folder) and f"{folder}/{REPORT_INDEX}" not in fresh:
                self.folder.remove(folder)

    def _load(self) -> _State:
        try:
            state = _State.model_validate_json(self.folder.read(REPORT_STATE))
        except (FileNotFoundError, ValidationError):
            return _State()
        require_readable(state.format_version, self.folder / REPORT_STATE)
        return state

    def _save(self) -> None:
        if self._next != self._saved:
            self.folder.write(REPORT_STATE, self._next.model_dump_json().encode())
            self._saved = self._next.model_copy(deep=True)


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "number": _number,
        "link": quote,
        "count": count,
        "highest": highest,
        "prose": prose,
    }
    environment.globals |= {
        "Axis": Axis,
        "colours": COLOURS,
        "verdicts_of": VERDICTS_OF,
        "site_page": site_page,
        "participant_page": participant_page,
        "scripts": {name: _script(name) for name in ("waveform", "copy")},
    }
    return environment


def _script(name: str) -> dict[str, str]:
    """A script's code, and the digest by which a page allows it and no other."""
    code = (_HERE / f"templates/{name}.js").read_text("utf-8")
    return {"code": Markup(code), "digest": base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}


def prose(message: str) -> Markup:
    r"""A message for the terminal, made fit for a page: backticks become code, and raw bytes an ellipsis.

    >>> prose(r"Run `a < b`. It begins b'\x00\x9fab\x02'.")
    Markup('Run <code>a &lt; b</code>. It begins &#39;…&#39;.')
    """
    readable = _RAW_BYTES.sub("\N{HORIZONTAL ELLIPSIS}", message)
    readable = _BYTES_LITERAL.sub(lambda quoted: re.sub(r"(\\[rnt])+", " ", quoted[1]), readable)
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(readable))))


def _number(value: float | None, digits: int = 1) -> str:
    return "\N{EN DASH}" if value is None or not math.isfinite(value) else f"{value:z,.{digits}f}"


@cache
def _code_version() -> str:
    """An upgrade that changes the pages redraws them, with no version to remember to raise."""
    files = sorted([*_HERE.glob("*.py"), *_HERE.glob("templates/*.*")])
    return fingerprint([file.read_text("utf-8") for file in files])


@dataclass(frozen=True)
class Axis:
    """Maps values from `low` to `high` onto places from `start` to `end`: pixels, or percent of a width."""

    low: float
    high: float
    start: float
    end: float
    step: float

    @classmethod
    def covering(cls, low: float, high: float, start: float, end: float) -> "Axis":
        """An axis over these values, with about five round ticks."""
        rough = (high - low) / 5 or 0.2
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        first = math.floor(low / step)
        return cls(first * step, max(math.ceil(high / step), first + 1) * step, start, end, step)

    def __call__(self, value: float) -> float:
        return round(self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        values = (self.low + k * self.step for k in range(round((self.high - self.low) / self.step) + 1))
        return [(self(value), f"{round(value, 9):zg}") for value in values]


def highest(estimates: list[dict[str, Any]]) -> float:
    """The top of the highest mean or interval."""
    return max((row[name] or 0 for row in estimates for name in ("mean", "ci_high")), default=0)


def heat_colours(shares: ArrayLike) -> list[str]:
    """The heat map's colour for each value from 0 to 1."""
    channels = [np.interp(np.asarray(shares), np.linspace(0, 1, len(_RAMP)), c).astype(int) for c in _RAMP.T]
    return [f"#{code:06x}" for code in (channels[0] << 16 | channels[1] << 8 | channels[2]).tolist()]


def runs(values: np.ndarray) -> list[tuple[int, int, int]]:
    """The start, end and value of each stretch of equal whole numbers."""
    starts = np.flatnonzero(np.diff(values.astype(int), prepend=int(values[0]) + 1))
    ends = np.append(starts[1:], len(values))
    return list(zip(starts.tolist(), ends.tolist(), values[starts].tolist(), strict=True))


def bars(heights: np.ndarray) -> str:
    """An SVG path of bars one unit wide, standing on y = 0."""
    return "M0 0" + "".join(f"V{-height}H{end}" for _, end, height in runs(heights)) + "V0Z"
