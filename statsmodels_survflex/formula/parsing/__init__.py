"""The text of a formula becomes expressions that can be run on any table. Private."""
