"""Product-limit curves, their jackknives, and the weights made from them. Private."""
