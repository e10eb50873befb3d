"""Intervention analysis and state-space counterfactuals for sales series."""
