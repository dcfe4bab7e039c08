"""Priors: the laws that users give, the defaults, and those of the papers."""
