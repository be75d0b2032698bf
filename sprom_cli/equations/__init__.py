"""Equations as users type them: how they are read, and which part of them is Hamiltonian."""
