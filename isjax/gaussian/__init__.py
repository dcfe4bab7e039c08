"""Small-matrix algebra and the tilted Gaussian recursions that every method shares."""
