"""Checks on the numbers and choices that users pass."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from demand.errors import DataError, listing


def require_positive(**values: Any) -> None:
    """Each value must be a finite number above zero."""
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise DataError(f"{name} must be a number above zero, not {value!r}.")


def require_count(least: int = 0, **values: Any) -> None:
    """Each value must be a whole number, `least` or more."""
    for name, value in values.items():
        if not (isinstance(value, Integral) and int(value) >= least):
            raise DataError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """The value must be one of the choices."""
    if value not in list(choices):
        raise DataError(f"{name} must be one of {listing(choices)}, not {value!r}.")
