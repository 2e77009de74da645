"""The study graph, its file, and metric expressions."""
