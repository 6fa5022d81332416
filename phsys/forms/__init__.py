"""Storage matrices, and the port-Hamiltonian factors that they give."""
