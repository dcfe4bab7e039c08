"""Unbiased estimators of the likelihood."""
