"""A Cox model for each cause. Import its public names from the top of the package."""
