"""Long simulation studies that check the models' intervals. Not part of the package."""
