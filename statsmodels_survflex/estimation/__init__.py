"""The steps of fitting that all models share: solving, covariances and guards. Private."""
