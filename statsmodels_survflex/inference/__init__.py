"""What all results share: coefficients, tests of terms, limits and summaries. Private."""
