"""Text as people save and type it: its encodings, tables, ids, dates, times and zones."""

from breathtalk.schemas.text.encodings import decode_text, detect_encoding
from breathtalk.schemas.text.ids import loose_id, plain_id
from breathtalk.schemas.text.wording import count, did_you_mean, first_few

__all__ = ["count", "decode_text", "detect_encoding", "did_you_mean", "first_few", "loose_id", "plain_id"]
