"""A synthetic Japanese car market, and the whole job run on it beside the truth."""

from policy.demo.market import demo_market

__all__ = ["demo_market"]
