"""The algorithms that the applications share."""
