"""Result files, checkpoints and the reference cache on disk."""
