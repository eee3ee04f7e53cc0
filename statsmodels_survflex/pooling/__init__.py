"""Pooling over imputations. Import its public names from the top of the package."""
