"""The border: a formula and a table become checked arrays and terms. Private."""
