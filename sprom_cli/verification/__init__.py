"""Whether a result is right: references, error estimates, the audit, and the error of the grid."""
