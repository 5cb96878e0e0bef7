"""What an episode starts from: a mission, traffic and scenery, drawn from a seed or read from a file."""
