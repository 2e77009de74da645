"""Tests of what a release-recapture model assumes, from the data alone."""
