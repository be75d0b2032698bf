"""The solvers: the full model, the paper's adaptive method, and the guided scheme."""
