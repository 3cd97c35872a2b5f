"""Many solves at once: backtests, comparisons and simulated frontiers."""
