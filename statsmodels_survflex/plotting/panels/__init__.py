"""Descriptions of figures, and the builders that make them. Nothing here imports matplotlib.

Each kind of figure has a file here, and one of the same name in `drawing`. The builders in
`_terms`, `_contrasts`, `_adjusted` and `_predictions` all make the `CurvePanel` of `_curves`.
The builders share `_estimates`, `_tables`, `_variables` and `_wording`.
"""
