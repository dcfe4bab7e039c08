"""The laws of observations, which series and panels share."""
