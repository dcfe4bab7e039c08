"""Saved results. docs/saving.md defines the format, which every later release must read."""
