"""The build of the manual's site, which `make docs` runs."""
