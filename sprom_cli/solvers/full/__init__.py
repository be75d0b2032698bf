"""Every parameter on the whole grid."""
