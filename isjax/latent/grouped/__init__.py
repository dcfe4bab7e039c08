"""Nested and crossed groups, whose rows share the effects of several factors."""
