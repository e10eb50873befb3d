"""Means-tested subsidies: who qualifies, who gains, and what a target costs."""
