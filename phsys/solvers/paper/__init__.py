"""The methods of Cherifi, Gillis and Sharma, arXiv:2501.11903, in the paper's letters.

================  ==========================================================================
``objectives``    section 3: the set Z, and the objectives f^w and f^i
``admm``          section 3.1.2: the projection onto Z
``fgm``           the fast gradient method, and the Procrustes problem in Q
``sdp``           section 3.1.1: checking by an interior-point method
``algorithm1``    section 3.1.2: checking by extrapolated alternating optimisation
``algorithm2``    section 3.2: the nearest bounded-real system, with ``subproblems``
``schedule``      the parameters that both algorithms share, and their restarts
``certificate``   not in the paper: how a solution of a check becomes a proof
``backend``       cvxpy
================  ==========================================================================
"""
