"""Event times, and sums over the rows at risk at each. Private."""
