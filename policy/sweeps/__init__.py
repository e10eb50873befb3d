"""One scenario under many laws: a grid of them, or a search for the best."""

from policy.sweeps.grid import sweep
from policy.sweeps.search import design

__all__ = ["design", "sweep"]
