"""The studies of the papers behind isjax, on fewer replications. See docs/papers.md."""
