"""Penalized Newton steps, smoothing parameters, covariances and quadratic forms. Private."""
