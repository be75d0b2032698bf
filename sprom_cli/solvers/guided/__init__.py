"""The guided scheme: a few parameters are solved in full, and all others ride in their span."""
