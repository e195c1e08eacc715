"""The files of annotation tools: Praat, ELAN, Audacity and RTTM. Their times count from the sound's start."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree

from breathtalk.tasks.labels.marks import LabelContext, Mark, WrittenLabels, listed, plain

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Praat reads only quoted texts and free-standing numbers; all else in the long form is comment.
_PRAAT_VALUE = re.compile(rf'"(?:[^"]|"")*"|![^\n]*|(?<![^\s=])(?:{_NUMBER}|<exists>)(?!\S)')
_AUDACITY_LINE = re.compile(rf'\s*"?({_NUMBER})"? *\t *"?({_NUMBER})"? *(?:\t([^\t]*))?\s*')
_RTTM_LINE = re.compile(r"^\s*(SPEAKER|SPKR-INFO)( +|\t)\S+\s+\d+\s+\S+\s+\S+\s+<NA>", re.MULTILINE | re.I)


def read_annotations(text: str, context: LabelContext) -> WrittenLabels | None:
    """Read a Praat, ELAN, RTTM or Audacity file. None if the text is in none of these formats."""
    head = text[:4096]
    if "ooTextFile" in head:
        return _textgrid(text, context)
    if "<ANNOTATION_DOCUMENT" in head:
        return _elan(text, context)
    if _RTTM_LINE.search(head):
        return _rttm(text, context)
    first = next((line for line in head.split("\n") if line.strip()), "")
    return _audacity(text, context) if _AUDACITY_LINE.fullmatch(first) else None


def _textgrid(text: str, context: LabelContext) -> WrittenLabels:
    from praatio.utilities.errors import PraatioException
    from praatio.utilities.textgrid_io import parseTextgridStr

    # praatio drops minus signs in the long form, and a last interval without a line end in the short.
    values = [value for value in _PRAAT_VALUE.findall(text) if value[0] != "!"][2:]
    values = [value if value[0] == '"' else value.replace(",", ".") for value in values]
    try:
        grid = parseTextgridStr("\n".join(["ooTextFile short", "", "", *values, ""]), True)
        _require_declared_sizes(values, grid["tiers"])
        marks = [
            Mark(float(entry[0]), float(entry[-2]), entry[-1], tier["name"])
            for tier in grid["tiers"]
            for entry in tier["entries"]
            if entry[-1] or len(entry) == 2  # Praat fills the time between labels with empty intervals
        ]
    except (PraatioException, ValueError, IndexError, OverflowError) as error:
        raise context.error("the TextGrid is cut off or damaged. Save it again from Praat.") from error
    tiers = tuple(tier["name"] for tier in grid["tiers"])
    return WrittenLabels("TextGrid", marks, extent=(grid["xmin"], grid["xmax"]), tiers=tiers)


def _require_declared_sizes(values: list[str], tiers: list[dict]) -> None:
    """praatio stops quietly where a file does."""
    place = 4
    for tier in tiers:
        if int(values[place + 4]) != len(tier["entries"]):
            raise ValueError("a tier is not of its declared size")
        place += 5 + sum(map(len, tier["entries"]))
    if int(values[3]) != len(tiers):
        raise ValueError("a tier is missing")


def _elan(text: str, context: LabelContext) -> WrittenLabels:
    try:
        document = ElementTree.fromstring(text[text.index("<ANNOTATION_DOCUMENT") :])
        spans = _elan_spans(document)
        marks = [
            Mark(*spans[entry.attrib["ANNOTATION_ID"]], entry.findtext("ANNOTATION_VALUE", ""), name)
            for tier in document.iter("TIER")
            for name in [tier.attrib["TIER_ID"]]
            for entry in tier.findall("ANNOTATION/*")
        ]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise context.error(f"the ELAN file is cut off or damaged ({error}). Save it again.") from error
    if any(media.get("TIME_ORIGIN", "0") != "0" for media in document.iter("MEDIA_DESCRIPTOR")):
        context.note("Its media have an offset. Times count from zero on ELAN's own timeline.")
    return WrittenLabels(
        "ELAN", marks, tiers=tuple(tier.get("TIER_ID", "") for tier in document.iter("TIER"))
    )


def _elan_spans(document: ElementTree.Element) -> dict[str, tuple[float, float]]:
    """An annotation without times of its own takes those of what it subdivides or refers to."""
    times = {
        slot.attrib["TIME_SLOT_ID"]: float(slot.attrib["TIME_VALUE"]) / 1000
        for slot in document.iter("TIME_SLOT")
        if "TIME_VALUE" in slot.attrib
    }
    slots = {
        entry.attrib["ANNOTATION_ID"]: (entry.attrib["TIME_SLOT_REF1"], entry.attrib["TIME_SLOT_REF2"])
        for entry in document.iter("ALIGNABLE_ANNOTATION")
    }
    later, earlier = dict(slots.values()), {end: start for start, end in slots.values()}
    spans = {
        name: (times[_follow(start, earlier, times)], times[_follow(end, later, times)])
        for name, (start, end) in slots.items()
    }
    parents = {e.attrib["ANNOTATION_ID"]: e.attrib["ANNOTATION_REF"] for e in document.iter("REF_ANNOTATION")}
    return spans | {name: spans[_follow(name, parents, spans)] for name in parents}


def _follow(name: str, links: dict[str, str], goals: dict) -> str:
    for _ in range(len(links) + 1):
        if name in goals:
            return name
        name = links[name]
    raise ValueError(f"{name} refers to itself")


def _rttm(text: str, context: LabelContext) -> WrittenLabels:
    recordings: dict[str, list[Mark]] = {}
    for number, line in _lines(text):
        cells = line.split()
        if cells[0].upper() == "SPEAKER":
            if len(cells) < 9 or not all(re.fullmatch(_NUMBER, cell) for cell in cells[3:5]):
                raise context.error(f"line {number} ({line[:80]!r}) is not a whole RTTM turn. Mend it.")
            start, length = map(_number, cells[3:5])
            speaker = " ".join(cells[7 : max(8, len(cells) - 2)])
            recordings.setdefault(plain(cells[1]), []).append(Mark(start, start + length, "speech", speaker))
        elif len(cells) < 9 and not cells[0].startswith((";", "#")):
            raise context.error(f"line {number} ({line[:80]!r}) is not RTTM. Mend or remove it.")
    if len(recordings) > 1:
        raise context.error(f"it holds several recordings ({listed(list(recordings))}). Give each a file.")
    return WrittenLabels("RTTM", next(iter(recordings.values()), []))


def _audacity(text: str, context: LabelContext) -> WrittenLabels:
    marks = []
    for number, line in _lines(text):
        if match := _AUDACITY_LINE.fullmatch(line):
            marks.append(Mark(_number(match[1]), _number(match[2]), (match[3] or "").strip(' "')))
        elif not line.lstrip(' "').startswith("\\"):  # a label's range of frequencies
            raise context.error(
                f"line {number} ({line[:80]!r}) is not a start, end and label with tabs between. Mend it."
            )
    return WrittenLabels("Audacity", marks)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip())


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))
