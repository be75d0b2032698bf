"""The offline half of the guided scheme: the guides take full steps, and record the track."""
