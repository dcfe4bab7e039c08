"""Inference on a likelihood function. Nothing here knows about models."""
