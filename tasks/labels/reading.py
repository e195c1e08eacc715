"""From a label file's bytes, tiers and words to a participant's labels on the recordings' clock."""

import gzip
import io
import re
import zlib
from collections.abc import Mapping
from datetime import datetime
from pathlib import PurePosixPath

from breathtalk.schemas.suffixes import DOCUMENT_SUFFIXES, PICTURE_SUFFIXES
from breathtalk.schemas.text import decode_text, detect_encoding
from breathtalk.tasks.labels.annotations import read_annotations
from breathtalk.tasks.labels.marks import LabelContext, LabelFile, Mark, WrittenLabels, listed, plain
from breathtalk.tasks.labels.tables import read_label_table

_LATEST_S = 5e9  # the 22nd century, if it counts from 1970
MAX_BYTES = 200 << 20
_STRAY_SUFFIXES = {
    *DOCUMENT_SUFFIXES,
    *PICTURE_SUFFIXES,
    *(".wav", ".flac", ".mp3", ".m4a"),
    *(".pfsx", ".001", ".aup", ".aup3", ".bak"),  # tools' preferences, backups and projects
}

IGNORE = "ignore"
Span = tuple[float, float]


def is_stray(name: str) -> bool:
    """Whether a file is media, a document or hidden. Anything else that can't be read is an error."""
    path = PurePosixPath(name)
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return hidden or path.suffix.lower() in _STRAY_SUFFIXES or path.stem.lower() in ("readme", "license")


def read_labels(content: bytes, context: LabelContext, recordings: Mapping[str, float]) -> LabelFile:
    """Read a label file. `recordings` has the first sample's time in each of the participant's raw files."""
    written = _written(_unpacked(content, context), context)
    _refuse_impossible_times(written, context)
    if backwards := [mark for mark in written.marks if mark.end_s < mark.start_s]:
        number, mark = written.marks.index(backwards[0]) + 1, backwards[0]
        raise context.error(f"its label number {number} ({mark.label!r}) ends before it starts. Correct it.")
    marks = participants_marks(written, context)
    if not marks and not written.extent:
        return LabelFile(context.name, [], None, ["It holds no labels."])
    shift = context.source.clock_offset_s + (0 if written.dated else _origin_s(context, recordings))
    if context.source.clock_offset_s:
        context.note(f"Its times were moved by {context.source.clock_offset_s:+g} s.")
    first, last = written.extent or _extent(marks, written.dated)
    quiet = (first + shift, last + shift) if context.source.unlabelled == "quiet" else None
    shifted = [Mark(mark.start_s + shift, mark.end_s + shift, mark.label) for mark in sorted(marks)]
    context.note(f"Time between labels is {context.source.unlabelled}.")
    notes = [f"Read as {written.format}.", *context.notes]
    return LabelFile(context.name, shifted, quiet, notes, plain(context.source.coder or ""))


def _refuse_impossible_times(written: WrittenLabels, context: LabelContext) -> None:
    for span in [*((mark.start_s, mark.end_s) for mark in written.marks), written.extent or ()]:
        for seconds in span:
            if not abs(seconds) < _LATEST_S:
                raise context.error(f"it has a time of {seconds:g} s, which no recording has. Correct it.")


def _unpacked(content: bytes, context: LabelContext) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise context.error(f"its compressed data are damaged ({error}). Copy it again.") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise context.error("it is a workbook or an archive. Save the sheet as CSV, or unpack it.")
    if len(content) > MAX_BYTES:
        raise context.error(f"it holds over {MAX_BYTES >> 20} MB. Recordings go in raw/.")
    return content


def _written(content: bytes, context: LabelContext) -> WrittenLabels:
    if content.startswith(b"ooBinaryFile"):
        raise context.error("it is a binary Praat file. In Praat, choose Save as text file.")
    if not (text := decode_text(content, context.name)).strip():
        return WrittenLabels("empty", [])
    if not (encoding := detect_encoding(content) or "").startswith("utf"):
        context.note(f"Its encoding was taken to be {encoding}; if labels are garbled, save it as UTF-8.")
    return read_annotations(text, context) or read_label_table(content, context)


def _extent(marks: list[Mark], dated: bool) -> tuple[float, float]:
    """Relative times show that somebody listened from time zero."""
    first = min(mark.start_s for mark in marks)
    return first if dated else min(first, 0), max(mark.end_s for mark in marks)


def _origin_s(context: LabelContext, recordings: Mapping[str, float]) -> float:
    if isinstance(start := context.stated_start(), datetime):
        context.note(f"Its times count from {start}.")
        return context.instant_s(start)
    if context.source.start != "recording":
        advice = context.advice('start = "2025-03-04 09:30:00", or start_in_name = "%Y%m%d_%H%M%S"')
        raise context.error(
            f"its times count from a time of day that it doesn't give. To give it, {advice}; or "
            'start = "recording" if they count from the first sample of the raw file.'
        )
    same_name = [path for path in recordings if _stem(path) == _stem(context.name)]
    if len(candidates := same_name or list(recordings)) != 1:
        raise context.error(
            f'with start = "recording", it needs one readable raw file of the same name, or the participant '
            f"only one, but there are: {listed(candidates) or 'none'}. Rename it, or set `start` to a time."
        )
    which = "raw file of the same name" if same_name else "participant's only raw file"
    context.note(f"Its times count from the first sample of the {which}.")
    return recordings[candidates[0]]


def _stem(path: str) -> str:
    return PurePosixPath(plain(path).removesuffix(".gz")).stem


def participants_marks(written: WrittenLabels, context: LabelContext) -> list[Mark]:
    """The marks in the chosen tiers, with the study's mapping applied and any turns made into labels."""
    marks = _in_chosen_tiers(written, context)
    if context.source.wearer is None:
        return [mark for mark in _mapped(marks, context) if mark.label != IGNORE]
    if not any(mark.tier for mark in marks):  # the labels are the speakers' names
        marks = [mark._replace(tier=mark.label) for mark in marks]
    return _from_turns(_mapped(marks, context), written, context)


def _matches(name: str, pattern: str, context: LabelContext) -> bool:
    # Not fnmatch: transcripts are full of brackets and question marks.
    parts = plain(pattern.replace("{participant}", context.participant)).split("*")
    return re.fullmatch(".*".join(map(re.escape, parts)), plain(name)) is not None


def _in_chosen_tiers(written: WrittenLabels, context: LabelContext) -> list[Mark]:
    source, used = context.source, {mark.tier for mark in written.marks}
    if source.wearer is None and written.format == "RTTM" and used:
        advice = context.advice('wearer = "NAME"')
        raise context.error(f"which of its speakers ({listed(used)}) wore the sensor? To say, {advice}.")
    if not any(names := used | set(written.tiers)):
        return written.marks
    if not source.tiers:
        if source.wearer is None and len(set(map(plain, used))) > 1:
            advice = context.advice('tiers = ["NAME"], or wearer = "NAME" if each holds a speaker\'s turns')
            raise context.error(f"it has several tiers or speakers ({listed(used)}). To choose, {advice}.")
        return written.marks
    patterns = [*source.tiers, *filter(None, [source.wearer])]
    for pattern in source.tiers:
        if not any(_matches(name, pattern, context) for name in names):
            raise context.error(f"it has no tier {pattern!r}, only {listed(names)}. Correct `tiers`.")
    chosen = {name for name in names if any(_matches(name, pattern, context) for pattern in patterns)}
    return [mark for mark in written.marks if mark.tier in chosen]


def _mapped(marks: list[Mark], context: LabelContext) -> list[Mark]:
    """A key without a star wins; among those with one, the first."""
    mapping = sorted(context.source.mapping.items(), key=lambda entry: "*" in entry[0])
    meanings = {
        label: plain(next((to for pattern, to in mapping if _matches(label, pattern, context)), label))
        for label in {mark.label for mark in marks}
    }
    return [mark._replace(label=meanings[mark.label]) for mark in marks]


def _from_turns(marks: list[Mark], written: WrittenLabels, context: LabelContext) -> list[Mark]:
    """Turns join into stretches of talk as the tables' conversations do. One with the wearer's is theirs."""
    names = {mark.tier for mark in marks} | set(written.tiers)
    wearer = {name for name in names if _matches(name, str(context.source.wearer), context)}
    if names and not wearer:
        raise context.error(
            f"wearer = {context.source.wearer!r} is none of its speakers ({listed(names)}). Correct it."
        )
    turns = [m for m in marks if m.label not in (IGNORE, "unknown") and m.end_s > m.start_s]
    own = _joined([(turn.start_s, turn.end_s) for turn in turns if turn.tier in wearer], 0)
    others = listed({turn.tier for turn in turns} - wearer) or "nobody else"
    context.note(f"Read as turns of the wearer ({listed(wearer)}) and of {others}.")
    result = [mark for mark in marks if mark.label == "unknown"]
    for start, end in _joined([(turn.start_s, turn.end_s) for turn in turns], context.max_pause_s):
        spoken = [span for span in own if start <= span[0] < end]
        edges = [start, *(edge for span in spoken for edge in span), end]
        # Without a word from the wearer, nothing tells listening from overhearing.
        between = "listening" if spoken else "silent"
        result += [Mark(*span, "speaking") for span in spoken]
        result += [Mark(a, b, between) for a, b in zip(edges[::2], edges[1::2], strict=True) if b > a]
    return result


def _joined(spans: list[Span], max_pause_s: float) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start - joined[-1][1] <= max_pause_s:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined
