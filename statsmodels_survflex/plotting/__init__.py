"""From a result table to a figure; the only importer of matplotlib. Private."""
