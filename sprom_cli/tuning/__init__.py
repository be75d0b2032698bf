"""What a tolerance chooses: the scheme, the step and the solver, and what to tighten after a failed attempt."""
