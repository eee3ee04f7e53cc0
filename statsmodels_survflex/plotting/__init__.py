"""The private layer that turns a result's table into a figure.

A figure is made in three steps:

1. An entry function in `_figures` takes the table, or a record of `_inputs`.
2. A builder in `panels` describes the figure: its numbers, and the words around them.
3. A function in `drawing` draws that description. Only that folder imports matplotlib.
"""
