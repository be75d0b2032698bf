"""The parts that reduced solvers are made of."""
