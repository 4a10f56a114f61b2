"""Planning for the noise of the user's own circuit."""
