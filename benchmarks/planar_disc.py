"""A disc whose magnet keeps close to its plane, as Kramers' problem in the angle φ and the tilt z.

It shares nothing with the solver: φ is collocated in Fourier's basis, and z expanded in Hermite's.
The terms that it leaves out are of the order of ⟨z²⟩ = D/k.
"""

import numpy as np

ANGLES, ORDERS = 21, 70


def correlation_time(alpha: float, delta: float, hard: float) -> float:
    """Return ∫⟨cos φ(0) cos φ(τ)⟩ dτ/⟨cos²φ⟩, from the backward equation L u = −cos φ."""
    diffusion = 1 / (2 * delta)
    width = np.sqrt(diffusion / hard)
    phi = 2 * np.pi * np.arange(ANGLES) / ANGLES
    waves = 1j * np.fft.fftfreq(ANGLES, 1 / ANGLES)
    along = np.fft.ifft(waves[:, None] * np.fft.fft(np.eye(ANGLES), axis=0), axis=0).real
    slope = np.diag(np.sin(2 * phi) / 2)
    lowering = np.diag(np.sqrt(np.arange(1, ORDERS)), 1)
    generator = (
        np.kron((lowering + lowering.T) * width * hard / alpha, along)
        - np.kron(lowering / (width * alpha), slope)
        - np.kron(np.diag(hard * np.arange(ORDERS)), np.eye(ANGLES))
        + np.kron(np.eye(ORDERS), diffusion * along @ along - slope @ along)
    )
    given = np.append(np.cos(phi), np.zeros(ANGLES * (ORDERS - 1)))
    # A slight decay removes the constant, which L leaves alone.
    found = np.linalg.solve(1e-6 * hard * np.eye(len(given)) - generator, given)[:ANGLES]
    weights = np.exp(delta * np.cos(phi) ** 2) * np.cos(phi)
    return float(weights @ found / (weights @ np.cos(phi)))
