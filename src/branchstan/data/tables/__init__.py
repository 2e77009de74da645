"""Bytes to a table: text cells, the line of each row, and typed columns."""
