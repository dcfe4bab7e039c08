"""The isjax command."""
