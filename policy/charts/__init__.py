"""The report's charts. Each returns a matplotlib Figure, or raises a DataError that says what it lacks."""

from policy.charts.cars import pass_shares, standard
from policy.charts.effects import incidence, sales_shifts, sweep_curve
from policy.charts.estimates import coefficients

__all__ = ["coefficients", "incidence", "pass_shares", "sales_shifts", "standard", "sweep_curve"]
