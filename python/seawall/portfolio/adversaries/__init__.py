"""Means and risks whose worst case is a combinatorial choice (Bienstock, 2006)."""
