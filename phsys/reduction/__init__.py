"""Small passive models of large ones.

``krylov`` projects a large pencil to a surrogate of some hundred states. ``h2`` reduces a dense system over
all frequencies, with ``descent`` for its last digits, and ``band`` reduces a pencil over a band. ``order``
and ``errors`` choose the order and measure the result, and ``reducer`` chains it all.
"""
