"""Residuals, score tests and comparisons. Private."""
