"""Short digests that tell whether values have changed."""

import hashlib

from pydantic_core import to_json


def fingerprint(*values: object) -> str:
    """A short digest of JSON values, dates and settings. The order of a dict's keys counts."""
    return hashlib.sha256(to_json(values)).hexdigest()[:16]
