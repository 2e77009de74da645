"""The model families. Each supplies its parameters, Stan program, likelihood and rows."""
