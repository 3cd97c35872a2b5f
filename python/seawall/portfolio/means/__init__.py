"""Views of the mean return."""
