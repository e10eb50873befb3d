"""Variant-level demand from model-level sales (Kitano, 2016)."""
