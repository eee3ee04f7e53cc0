"""Fine and Gray's regression. Import its public names from the top of the package."""
