"""The model as a Stan program for people to read, print and extend."""
