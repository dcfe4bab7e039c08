"""Models of independent units: mixed models and mixed logit."""
