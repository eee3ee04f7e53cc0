"""Bases and their penalties. Private."""
