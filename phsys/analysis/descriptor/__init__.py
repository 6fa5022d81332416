"""The passivity of descriptor systems: by ``structure``, by ``splitting``, or refuted by ``sampling``."""
