"""Curves, quantiles, means and adjusted curves. Private."""
