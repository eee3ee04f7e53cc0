"""Curves with no model. Import their public names from the top of the package."""
