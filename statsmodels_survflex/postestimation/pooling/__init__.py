"""Rubin's rules over fits to imputed tables. Private."""
