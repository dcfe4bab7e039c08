"""What a fit says of its latent states: smoothed, filtered and forecast, with bands."""
