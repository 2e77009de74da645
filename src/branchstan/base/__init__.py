"""What every other part may use: errors, limits, files, and the types that cross layers."""
