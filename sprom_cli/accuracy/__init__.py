"""How wrong a run is, and the settings that a tolerance leads to."""
