"""The bases in which curves are written, and their roughness penalties.

This package is private.
"""
