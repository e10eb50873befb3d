"""Variant-level demand from model-level sales (Kitano, 2016)."""

from typing import TYPE_CHECKING

from demand.errors import DataError, FitWarning
from demand.exports import lazy

if TYPE_CHECKING:
    from demand.comparison import compare
    from demand.data import Data
    from demand.files import ReadOptions
    from demand.fit import Fit
    from demand.incomes import Brackets, Gamma, Lognormal
    from demand.model import Model
    from demand.shortcuts import fit_shortcuts
    from demand.storage import load
    from demand.synthetic import generate
else:
    __getattr__ = lazy(
        __name__,
        {
            "comparison": "compare",
            "data": "Data",
            "files": "ReadOptions",
            "fit": "Fit",
            "incomes": "Brackets Gamma Lognormal",
            "model": "Model",
            "shortcuts": "fit_shortcuts",
            "storage": "load",
            "synthetic": "generate",
        },
    )

__all__ = [
    "Brackets",
    "Data",
    "DataError",
    "Fit",
    "FitWarning",
    "Gamma",
    "Lognormal",
    "Model",
    "ReadOptions",
    "compare",
    "fit_shortcuts",
    "generate",
    "load",
]


def __dir__() -> list[str]:
    return __all__
