"""What all results share: tests, curves, summaries and storage. Private."""
