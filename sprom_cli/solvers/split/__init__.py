"""Strang splitting around the exact linear flow."""
