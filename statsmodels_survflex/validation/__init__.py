"""Scores of predicted risks. Import their public names from the top of the package."""
