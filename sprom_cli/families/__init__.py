"""The three families of solvers as a run sees them: how each is built, what it needs, and how it finishes."""
