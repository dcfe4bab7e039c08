"""Fits and their results, with pandas in and out."""
