"""The rows that a model uses, with their outcome, subjects, clusters and weights. Private."""
