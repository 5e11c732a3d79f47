"""The mass-flow methods of Bakker (2009), Pechenizkiy (2009) and Maslov (2012).

One file holds each method as published, on the base in `method`. `estimator` runs any of them
live. docs/methods/published-mass-flow.md lists what we chose where the papers are silent.
"""
