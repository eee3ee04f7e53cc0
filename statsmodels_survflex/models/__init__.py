"""One folder for each model. Import the public names from the top of the package."""
