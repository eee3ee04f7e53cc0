"""The caller's table and its columns, checked and converted. Private."""
