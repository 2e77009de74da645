"""What the user can do to the diagram, as changes to the design's text."""
