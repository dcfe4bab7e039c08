"""The ways of choosing the tilts of a proposal."""
