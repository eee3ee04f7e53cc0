"""Joint inference over outcomes. Import its public names from the top of the package."""
