"""Dates in UTC, as records and SigMF files write them."""

from datetime import UTC, datetime, timedelta

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def utc_text(start: datetime, elapsed_s: float) -> str:
    """The instant `elapsed_s` after `start`, which is in UTC, as ISO 8601 text to the microsecond."""
    return (start + timedelta(seconds=elapsed_s)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
