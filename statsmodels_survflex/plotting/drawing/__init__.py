"""The functions that draw what `panels` describes. No other folder imports matplotlib.

Each kind of figure has a file of the same name as in `panels`. They share `_layout` (figures and
axes), `_marks` (colours, curves and error bars), `_scales` (log axes) and `_text` (labels and
legends).
"""

# This runs before any file of the folder, so that every plot gives the same advice.
try:
    import matplotlib.pyplot  # noqa: F401
except ImportError as error:
    raise ImportError("Plots need matplotlib. Run: pip install matplotlib") from error
