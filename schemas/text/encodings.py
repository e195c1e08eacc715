"""Text in whichever encoding it was saved."""

import codecs
import re
import unicodedata

from breathtalk.schemas.errors import InputError

DAMAGED = "\ufffd"  # stands for a character that can't be read

# UTF-32's little-endian mark begins like UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WIDE = {
    rb"(?:.\0\0\0){2}": "utf-32-le",
    rb"(?:\0\0\0.){2}": "utf-32-be",
    rb"(?:[^\0]\0){3}": "utf-16-le",
    rb"(?:\0[^\0]){3}": "utf-16-be",
}
_WESTERN = ("cp1252", "mac_roman", "cp850")
_OTHERS = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5"]
_ODD_IN_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0À-ÿ°µ²±§£€\u2013\u2014\u2018\u2019“”„…]|[^\x00-\x7f]{4}|[a-z][À-Þ]|[a-zA-Z][„…][a-z]"
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def detect_encoding(content: bytes) -> str | None:
    """The codec for a file, or for its first bytes; None if it isn't text."""
    encoding = _unicode_encoding(content) or _code_page(content)
    if encoding is None:
        return None
    start = content[:2048].decode(encoding, "replace").rstrip("\0")
    return encoding if len(_CONTROL.findall(start)) <= 0.05 * len(start) else None


def decode_text(content: bytes, name: object, tolerant: bool = False) -> str:
    """A whole file's text, with `\\n` between its lines. Raises InputError.

    Args:
        content: The file's bytes.
        name: What to call the file in an error.
        tolerant: Put `DAMAGED` for a character that can't be read, instead of refusing the file.
    """
    encoding = detect_encoding(content)
    try:
        text = content.decode(encoding, "replace" if tolerant else "strict") if encoding else None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}: line {line} is not valid {encoding}. Retype it, and save as UTF-8."
        ) from None
    if text is None:
        raise InputError(
            f"{name}: it isn't text, or is damaged; it begins {content[:16]!r}. Save it as UTF-8."
        )
    return unicodedata.normalize("NFC", re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\0\x1a")))


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    for pattern, encoding in _WIDE.items():
        if re.match(pattern, content, re.DOTALL):
            return encoding
    try:
        # The first bytes of a long file may end within a character.
        codecs.getincrementaldecoder("utf-8")().decode(content, final=len(content) < 4096)
    except UnicodeDecodeError:
        # No code page makes several valid sequences by chance, so that is UTF-8 with some damage.
        foreign = re.findall(r"[^\x00-\x7f]", content.decode(errors="replace"))
        return "utf-8" if len(foreign) >= 4 * foreign.count(DAMAGED) else None
    return "utf-8"


def _code_page(content: bytes) -> str | None:
    """A few accents are too little for statistics, so a Western page that reads naturally comes first."""
    for encoding in _WESTERN:
        if not _ODD_IN_WESTERN.search(content.decode(encoding, "replace")):
            return encoding
    if len(_CONTROL.findall(content[:2048].decode("latin-1"))) > 100:
        return None
    from charset_normalizer import from_bytes  # slow to import, and rarely needed

    telling = b"\n".join(line for line in content.splitlines() if not line.isascii())
    best = from_bytes(telling, cp_isolation=[*_WESTERN, *_OTHERS]).best()
    return best.encoding if best else "latin-1"
