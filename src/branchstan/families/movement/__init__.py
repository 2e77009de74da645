"""Movement between states in continuous time."""
