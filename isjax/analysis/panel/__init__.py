"""What a fit of a panel model runs and hands out."""
