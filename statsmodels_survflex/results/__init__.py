"""The base classes of the results that users meet, and their summaries. Private."""
