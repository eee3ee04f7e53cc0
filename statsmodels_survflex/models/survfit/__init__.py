"""Curves with no model. Import their public names from the top of the package.

`survfit`, in _model.py, reads a formula into the `SurvfitFit` of _fit.py. The methods of
`SurvfitResults`, in _results.py, hand that fit to the functions in the other files.
"""
