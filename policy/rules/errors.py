"""The one error of rule files, and how it learns where it arose."""

from collections.abc import Iterator
from contextlib import contextmanager

from demand.errors import DataError


class RuleError(ValueError):
    """Rules cannot be read, changed or applied. The message names the place, the cause and the remedy."""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` before the message of whatever goes wrong inside."""
    try:
        yield
    except (RuleError, DataError) as error:
        raise RuleError(f"{place}: {error}") from None
