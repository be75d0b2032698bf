"""From a config to all that a run needs, before any work."""
