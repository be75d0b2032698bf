"""Carries out runs in their folders: one run, a run in blocks, a sweep, or added observables."""
