"""A text file in any encoding as UTF-8, and in chunks of whole lines."""

import codecs
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

from breathtalk.schemas.findings.about_reading import FILE_CUT_OFF
from breathtalk.schemas.text import detect_encoding
from breathtalk.tasks.ingest.limits import MAX_LINE_BYTES
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import HEAD_BYTES, SourceFile

_OPENING_HEADS = 4  # enough for the titles and a sample of wide rows
_RECENT_BYTES = 4096  # kept of the lines before the last
_RECENT_LINES = 5


@lru_cache(maxsize=4)  # every text reader asks
def encoding_of(source: SourceFile) -> str | None:
    """The codec of a file's text, or None if it isn't text."""
    return detect_encoding(source.head)


def utf8_chunks(source: SourceFile, remarks: Remarks, size: int | None = None) -> Iterator[bytes]:
    """The text in UTF-8, without a byte order mark. `size` is in bytes of the file."""
    encoding = encoding_of(source) or "utf-8"
    if encoding == "utf-8":
        return source.chunks(remarks, size)
    if encoding == "utf-8-sig":
        return source.chunks(remarks, size, skip=len(codecs.BOM_UTF8))
    texts = codecs.iterdecode(source.chunks(remarks, size), encoding, "replace")
    return (text.encode() for text in texts)


def text_head(source: SourceFile) -> bytes:
    """The file's head, in UTF-8."""
    return next(utf8_chunks(source, UNHEARD, HEAD_BYTES), b"")


def text_opening(source: SourceFile) -> bytes:
    """Enough of the text, in UTF-8, to see how it is laid out."""
    return b"".join(islice(utf8_chunks(source, UNHEARD, HEAD_BYTES), _OPENING_HEADS))


def whole_lines(source: SourceFile, skip: int, separator: str, remarks: Remarks) -> Iterator[bytes]:
    """The text in UTF-8, in chunks that end with a line.

    Args:
        source: The file.
        skip: The bytes of UTF-8 to leave out at the start.
        separator: That of its cells, by which a last line that was cut off is known.
        remarks: Told of such a line.
    """
    unfinished = recent = b""
    for chunk in utf8_chunks(source, remarks):
        text = unfinished + chunk[skip:]
        skip = max(skip - len(chunk), 0)
        end = text.rfind(b"\n") + 1 or text.rfind(b"\r") + 1
        unfinished = text[end:]
        # A logger that loses power leaves a tail of zero bytes, which may be of any length.
        if len(unfinished) > MAX_LINE_BYTES and unfinished.strip(b"\0"):
            raise source.error(f"a line is longer than {MAX_LINE_BYTES:,} bytes. Export a row per sample.")
        unfinished = unfinished[:MAX_LINE_BYTES]
        if end:
            recent = (recent + text[max(end - _RECENT_BYTES, 0) : end])[-_RECENT_BYTES:]
            yield text[:end]
    if _looks_whole(unfinished, recent, separator.encode()):
        yield unfinished + b"\n"
    elif unfinished.strip():
        cause = "The last line seems cut off, and was left out."
        remarks.warn(FILE_CUT_OFF.found(cause, f"If more is missing: {FILE_CUT_OFF.remedy}"))


def _looks_whole(last_line: bytes, before: bytes, separator: bytes) -> bool:
    """Without a line end, `12` may be what is left of `1234`: compare it with the cells above it."""

    def last_cells_length(line: bytes) -> int:
        return len(line.rpartition(separator)[2].lstrip(b"-"))

    above = [line for line in before.splitlines()[-_RECENT_LINES:] if line]
    if not above or not last_line.strip():
        return False
    if last_line.count(separator) != above[-1].count(separator):
        return False
    return last_cells_length(last_line) >= min(map(last_cells_length, above))
