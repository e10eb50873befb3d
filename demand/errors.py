"""What goes wrong, and how a message points to the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class DataError(ValueError):
    """The input cannot be used. The message names the place, the cause and the remedy."""


class FitWarning(UserWarning):
    """A fit finished, but its numbers should not be taken at face value."""


def check_jobs(n_jobs: object) -> None:
    if not isinstance(n_jobs, Integral) or not n_jobs:
        raise DataError(f"n_jobs must be a number of processes, or -1 for all cores, and it is {n_jobs!r}.")


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known names, or lists them where none is close."""
    names = {str(each).casefold(): str(each) for each in known}
    if close := get_close_matches(str(name).casefold(), names, n=3):
        return f"Did you mean {' or '.join(repr(names[each]) for each in close)}?"
    return f"Known names: {listing(names.values(), limit=15)}." if names else ""


def listing(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, quoted, and a count of the rest."""
    names = [repr(str(item)) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
