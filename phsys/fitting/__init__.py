"""Passive rational models from frequency data.

``samples`` checks and weighs the data, ``vector_fitting`` moves poles, ``growth`` adds them, ``constrained``
finds the best passive residues, ``refinement`` moves the poles under those constraints, ``finish`` corrects
and verifies, and ``fitter`` chains it all by the costs in ``request``.
"""
