"""Predicted risks are scored against outcomes. Private."""
