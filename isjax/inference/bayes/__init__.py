"""Samplers of a density that can only be estimated. They never see a model."""
