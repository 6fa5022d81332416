"""Transfer functions as polynomials, and as zeros and poles."""
