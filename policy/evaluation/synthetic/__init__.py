"""Synthetic controls: classic, MSCM-T and post-treatment."""
