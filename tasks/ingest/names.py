"""What the names of columns, channels and files say that they hold."""

import re
from enum import IntEnum
from functools import lru_cache

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.schemas.text.tables import column_key


class ChannelKind(IntEnum):
    """What a name says of its channel. The belts come first, the best of them at the top."""

    RESPIRATION = 0  # breathtalk's own name for it
    CHEST = 1
    BELT = 2
    ABDOMEN = 3
    DOUBTFUL = 4  # partly a belt's name
    UNKNOWN = 5
    OTHER = 6

    @property
    def is_belt(self) -> bool:
        return self <= ChannelKind.ABDOMEN

    @property
    def hints_at_belt(self) -> bool:
        return self <= ChannelKind.DOUBTFUL


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()))


_CHEST = _any_of("chest thorax thoracic thoracal thora?c? tho thx ribcage rspt")
_ABDOMEN = _any_of("abdomen abdominal abdomi abdom? abd belly rspa")
_BELT = _any_of("respiration respiratory respi? rsp rip breathing breath belt effort pzt atmung")
# Words that may stand beside a belt's name without changing its meaning.
_PLAIN = _any_of(
    "values? val wave(form)? signal raw data samples? sensor channel ch strap band amp counts adc "
    "res volts? voltage [mu]v au filtered inductance impedance [a-z]"
)
_ANY_BELT = _any_of(f"{_CHEST.pattern} {_ABDOMEN.pattern} {_BELT.pattern}")
_BELT_OR_PLAIN = _any_of(f"{_ANY_BELT.pattern} {_PLAIN.pattern}")
# These make a belt's name that of something else: `breathing_rate`, `Resp nasal`.
_ABOUT_BREATHING = _any_of(
    "rate quality bpm rpm baseline amplitude freq(uency)? intervals? peaks? phase events? markers? status "
    "confidence nasal oral (air)?flow cannula therm(istor|ocouple)? inspiration expiration tidal "
    "ventilation summary annotations? labels?"
)
_OTHER_SENSORS = _any_of(
    r"e[ckemo]g\w* eda gsr ppg bvp pleth pulse? heart\w* cardiac hrv? rr rtor ibi bb br pr nn abp bp "
    r"pressure [se][apt]o (et)?co temp(erature)? skin acc(el\w*)? gyro\w* mag(netometer)? vertical lateral "
    "sagittal activity steps? cadence posture position battery light gps lead mcl trigger snore sound audio "
    "mic(rophone)?"
)
# In a file's name these may as well be a session, or someone's initials.
_OR_A_SESSION = _any_of(
    "baseline phase events? markers? status intervals? labels? activity steps? posture position light lead "
    "temp trigger pressure oral [a-z]{2}"
)
_BOOKKEEPING = _any_of("id index unnamed seq nseq row participant subject notes? comments? offset di")
# Not `arm`, which in a file's name is more often a trial's.
_ELSEWHERE = _any_of(
    "wrist ankle hip thigh phone watch waist armband forearm upperarm finger shank headband forehead"
)
# `respval` and `breathingwaveform` are two words each.
_AFTER_RESP = re.compile("(?:(?<=^resp)|(?<=^breathing))(?=val|wave|rate|chest|abd)")
_AXIS = re.compile(r"(?:^|_)(?:acc(?:el(?:eration|erometer)?)?_?([xyz])|([xyz])_?acc(?:el\w*)?)(?:_|$)")
_BARE_AXIS = re.compile(r"(?:a_?|axis_)?([xyz])(?:_axis)?(?:_(?:m?g|m_?s_?2))?")
_ACCELEROMETER = _any_of(r"acc(el\w*)? imu")
# These have an x, a y and a z too.
_OTHER_VECTORS = _any_of(
    r"gyro?(scope)? mag(n|net\w*)? compass gps gaze eyes? position orientation rotation angles? euler "
    r"quat\w* mocap mouse gravity"
)
# BIDS and Lab Streaming Layer's recorder end a name so, whatever else was recorded beside the brain.
_MODALITY = re.compile(r"(?<=[a-z0-9])_(i?eeg|meg)(_old\d+)?$")
_TIME = _any_of(
    r"(date|rel|unix|epoch|up)?time(stamp)?s? epoch unix elapsed ts millis micros "
    "zeit(stempel)? uhrzeit tijd"
)
_BARE_TIME = _any_of("t utc s secs? seconds ms milliseconds microseconds")


def words(name: str) -> list[str]:
    """A name's words in lower case, without its numbers and its unit."""
    return re.findall(r"[^\W\d_]+", column_key(name))


@lru_cache(maxsize=1024)
def kind_of(name: str) -> ChannelKind:
    """What a channel holds. It is a belt only if all of its name says so.

    >>> [kind_of(name).name for name in ("Resp chest", "Resp nasal", "resp_partner")]
    ['CHEST', 'OTHER', 'DOUBTFUL']
    """
    parts = _parts(name)
    if (kind := _kind_of_other_signal(name, parts)) is not None:
        return kind
    if not _has(parts, _ANY_BELT):
        return ChannelKind.OTHER if _has(parts, _BOOKKEEPING) else ChannelKind.UNKNOWN
    if not all(map(_BELT_OR_PLAIN.fullmatch, parts)):
        return ChannelKind.DOUBTFUL
    return _kind_of_belt(name, parts)


@lru_cache(maxsize=1024)
def kind_of_file(stem: str) -> ChannelKind:
    """What a file holds, by its name without the suffix. Unlike a channel's, it may hold ids and dates."""
    parts = _parts(_MODALITY.sub("", stem) if "sub-" in stem else stem)
    others = [part for part in parts if _ABOUT_BREATHING.fullmatch(part) or _OTHER_SENSORS.fullmatch(part)]
    if others and all(map(_OR_A_SESSION.fullmatch, others)):
        return ChannelKind.DOUBTFUL if _has(parts, _ANY_BELT) else ChannelKind.UNKNOWN
    if (kind := _kind_of_other_signal(stem, parts)) is not None:
        return kind
    if not _has(parts, _ANY_BELT):
        return ChannelKind.UNKNOWN
    return _kind_of_belt(stem, parts)


def _parts(name: str) -> list[str]:
    parts = []
    for word in words(name):
        parts += _AFTER_RESP.split(word)
    return parts


def _has(parts: list[str], vocabulary: re.Pattern[str]) -> bool:
    return any(map(vocabulary.fullmatch, parts))


def _kind_of_other_signal(name: str, parts: list[str]) -> ChannelKind | None:
    """The kind of a name that speaks of another signal than a belt's. None if it doesn't."""
    if _has(parts, _ABOUT_BREATHING) or axis_of(name):
        return ChannelKind.OTHER
    if not _has(parts, _OTHER_SENSORS):
        return None
    # `chest ECG` only says where the ECG was, but `ECG resp` may be breathing.
    return ChannelKind.DOUBTFUL if _has(parts, _BELT) else ChannelKind.OTHER


def _kind_of_belt(name: str, parts: list[str]) -> ChannelKind:
    chest, abdomen = _has(parts, _CHEST), _has(parts, _ABDOMEN)
    if chest and not abdomen:
        return ChannelKind.CHEST
    if abdomen and not chest:
        return ChannelKind.ABDOMEN
    return ChannelKind.RESPIRATION if column_key(name) == RESPIRATION else ChannelKind.BELT


def is_plain(name: str) -> bool:
    """Whether a name, such as `value` or `channel 1`, leaves it to the file's name to say what it holds."""
    return all(_PLAIN.fullmatch(word) or word == "column" for word in words(name))


def is_bare_pressure(name: str) -> bool:
    """Whether a name says `pressure`, and not of what. Some belts measure that of an air bladder."""
    return [word for word in words(name) if not _PLAIN.fullmatch(word)] == ["pressure"]


def axis_of(name: str) -> str | None:
    """Our name for the axis of a chest's accelerometer that a name means, if it means one."""
    match = _AXIS.search(column_key(name))
    if not match or is_worn_elsewhere(name):
        return None
    return f"acc_{match[1] or match[2]}"


def bare_axis_of(name: str) -> str | None:
    """Our name for the axis that a name such as `x` or `Y [mg]` gives, without saying of what."""
    match = _BARE_AXIS.fullmatch(column_key(name))
    return f"acc_{match[1]}" if match else None


def names_accelerometer(stem: str) -> bool:
    """Whether a file's name says that it holds an accelerometer that may be on the chest."""
    return _has(words(stem), _ACCELEROMETER) and not is_worn_elsewhere(stem)


def names_other_vector(stem: str) -> bool:
    """Whether a file's name says that its x, y and z are something other than acceleration."""
    return _has(words(stem), _OTHER_VECTORS) and not _has(words(stem), _ACCELEROMETER)


def is_worn_elsewhere(name: str) -> bool:
    """Whether a name puts its sensor somewhere other than on the chest."""
    return _has(words(name), _ELSEWHERE)


def is_time(name: str) -> bool:
    """Whether a column is named as one of times."""
    parts = words(name)
    if "zone" in parts:
        return False
    return _has(parts, _TIME) or bool(_BARE_TIME.fullmatch("_".join(parts)))


def is_date(name: str) -> bool:
    """Whether a column is named as one of dates."""
    return column_key(name) in ("date", "day", "datum", "fecha")


def is_known(name: str) -> bool:
    """Whether breathtalk reads a column of this name. A row of such names is a header."""
    return is_time(name) or is_date(name) or kind_of(name).is_belt or bool(axis_of(name))


def without_belt_site(name: str) -> list[str]:
    """What the names of a chest file and an abdomen file from one recording have in common."""
    parts = re.findall(r"\d+|[^\W\d_]+", name.lower())
    return [part for part in parts if not (_CHEST.fullmatch(part) or _ABDOMEN.fullmatch(part))]
