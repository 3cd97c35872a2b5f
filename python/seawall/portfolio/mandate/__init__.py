"""What a portfolio may hold, and what it costs to get there."""
