"""The passivity test: a sweep over frequency, level crossings, and poles on the axis."""
