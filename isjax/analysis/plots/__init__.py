"""What `fit.plot` draws, and the parts that `isjax.plots` shares with it."""
