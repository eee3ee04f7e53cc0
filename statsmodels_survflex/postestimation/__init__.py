"""What is asked of a fit, written once for every model. Private."""
