"""What a stored result answers."""
