"""The kinds of system, and the one interface through which the passivity test sees them."""
