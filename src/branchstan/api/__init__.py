"""The public objects, which join the layers into an analysis."""
