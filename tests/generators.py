"""Seeded models for the tests."""

import control as ct
import numpy as np
import scipy.linalg

from . import truth


def stable(n, m, seed, peak=None, outputs=None):
    """A dense stable model with a D that is not symmetric, scaled to a peak gain if one is given."""
    rng = np.random.default_rng(seed)
    p = outputs or m
    A, B, C, D = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.1, 0.6)) * np.eye(n)
    model = ct.ss(A, B, C, 0.3 * D / np.linalg.norm(D, 2))
    return model if peak is None else with_peak(model, peak)


def with_peak(model, peak):
    factor = peak / truth.peak_gain(model)
    return ct.ss(model.A, model.B * np.sqrt(factor), model.C * np.sqrt(factor), model.D * factor, model.dt)


def resonance(omega, damping, peak):
    """A band-pass whose gain is exactly `peak` at `omega`."""
    return ct.ss(
        [[0, omega], [-omega, -2 * damping * omega]], [[0], [1]], [[0, 2 * damping * omega * peak]], 0
    )


def structure(modes, m, seed, peak):
    """A lightly damped modal model over three decades."""
    rng = np.random.default_rng(seed)
    A = scipy.linalg.block_diag(
        *(w * np.array([[-0.004, 1], [-1, -0.004]]) for w in np.geomspace(1, 1e3, modes))
    )
    return with_peak(
        ct.ss(A, rng.standard_normal((2 * modes, m)), rng.standard_normal((m, 2 * modes)), 0), peak
    )


def similar(model, T):
    inverse = np.linalg.inv(T)
    return ct.ss(inverse @ model.A @ T, inverse @ model.B, model.C @ T, model.D, model.dt)


def orthogonal(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]
