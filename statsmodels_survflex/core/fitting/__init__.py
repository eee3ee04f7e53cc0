"""Penalized Newton steps, smoothing parameters, covariances and quadratic forms.

This package is private.
"""
