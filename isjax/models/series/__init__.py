"""Series whose states move linearly and whose observations come from any family."""
