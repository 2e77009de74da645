"""Records and a design to routes: the way that each animal took."""
