"""`sample`: from a model and its priors to a posterior."""
