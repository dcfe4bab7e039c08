"""Likelihoods of latent variable models by efficient importance sampling."""
