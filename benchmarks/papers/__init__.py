"""The studies of the papers behind isjax. See docs/papers.md."""
