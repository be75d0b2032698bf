"""The online half of the guided scheme: riders follow a recorded track."""
