"""The Cox models. Import their public names from the top of the package."""
