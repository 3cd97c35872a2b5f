"""Option and bond prices, for hedging and asset/liability models."""
