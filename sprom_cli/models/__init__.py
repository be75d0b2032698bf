"""A model is a Poisson operator, a list of terms, and an initial state."""
