"""Scores every wave of the grid at once, roughly, and shortlists the best.

With z_m = Σ_n design[m, n]·wave_n, the sum that a wave would add to reading m:

    linear score    = |Σ_m w_m·z_m|²
    quadratic score = Σ_m w_m·|z_m|²

For one curvature, either is a Fourier transform over all tilts.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Matrix, Real
from irshw.estimation.waves.dictionary import SEARCHED, Aperture, axis_of, phasors, tilts_of

_Scores = Iterator[tuple[Real, NDArray[np.float32]]]
"""In batches: (Q, 2) curvatures, and their (Q, 2·rows, 2·columns) scores."""

_BATCH = 2**21
"""Entries of the largest array in hand."""


def linear_scores(aperture: Aperture, back: Matrix, pairs: Real) -> _Scores:
    """`back` is Σ_m w_m·design[m], with an entry for each element."""
    from scipy.fft import ifft

    rows, columns = aperture.rows, aperture.columns
    image = (back / (np.abs(back).max() or 1)).astype(np.complex64).reshape(rows, columns)
    for q in np.unique(pairs[:, 1]):
        same = pairs[pairs[:, 1] == q]
        half = ifft(image * phasors(q * axis_of(rows) ** 2)[:, None], 2 * rows, axis=0)
        chirps = phasors(same[:, :1] * axis_of(columns) ** 2)
        yield same, np.abs(ifft(half * chirps[:, None], 2 * columns))


def quadratic_scores(aperture: Aperture, design: Matrix, weights: Real, pairs: Real) -> _Scores:
    """The readings are summed before the second transform, as products at each lag along x."""
    from scipy.fft import ifft, irfft

    rows, columns = aperture.rows, aperture.columns
    images = np.ascontiguousarray(design.reshape(-1, rows, columns).transpose(1, 2, 0))
    weights = (weights / (np.abs(weights).max() or 1)).astype(np.float32)
    x = np.arange(columns)
    ahead = x[:, None] + x
    inside, ahead = ahead < columns, np.minimum(ahead, columns - 1)
    squares = axis_of(columns) ** 2
    share = max(_BATCH // columns**2, 1)
    for q in np.unique(pairs[:, 1]):
        same = pairs[pairs[:, 1] == q]
        half = ifft(images * phasors(q * axis_of(rows) ** 2)[:, None, None], 2 * rows, axis=0)
        chirps = phasors((squares[ahead] - squares)[..., None] * same[:, 0]) * inside[..., None]
        lags = []
        for part in np.split(half, range(share, len(half), share)):
            products = (part * weights) @ part.conj().transpose(0, 2, 1)
            lags.append(products[:, ahead, x].transpose(1, 0, 2) @ chirps)
        yield same, irfft(np.concatenate(lags, axis=1).transpose(2, 1, 0), 2 * columns)


def plane_sums(aperture: Aperture, design: Matrix) -> Real:
    """(M, K) |z| of each plane wave on a finer grid."""
    from scipy.fft import ifft2

    sums = ifft2(
        design.reshape(-1, aperture.rows, aperture.columns), _finer(aperture), norm="forward"
    )
    return np.asarray(np.abs(sums).reshape(len(design), -1))


def plane_shape(aperture: Aperture, index: int) -> Real:
    sizes, shape = _finer(aperture), np.zeros(len(aperture.basis))
    turns = [
        np.fft.fftfreq(n)[k] for n, k in zip(sizes, np.unravel_index(index, sizes), strict=True)
    ]
    shape[:2] = np.pi * aperture.columns * turns[1], np.pi * aperture.rows * turns[0]
    return shape


def _finer(aperture: Aperture) -> tuple[int, ...]:
    return tuple(6 * n if n > 1 else 1 for n in (aperture.rows, aperture.columns))


def shortlist(aperture: Aperture, batches: Iterable[tuple[Real, Matrix]], count: int) -> Real:
    """(count, SEARCHED) the shapes that score highest."""
    shapes, scores = [], []
    for pairs, batch in batches:
        best = _largest(batch.ravel(), count)
        pair, v, u = np.unravel_index(best, batch.shape)
        tilts = tilts_of(aperture.columns)[u], tilts_of(aperture.rows)[v]
        shapes.append(np.column_stack([*tilts, pairs[pair], np.zeros((len(u), SEARCHED - 4))]))
        scores.append(batch.ravel()[best])
    return np.asarray(np.concatenate(shapes)[_largest(np.concatenate(scores), count)])


def _largest(scores: Matrix, count: int) -> NDArray[np.intp]:
    return np.argpartition(scores, -min(count, len(scores)))[-count:]
