"""Subspaces as counted, matrix-free linear maps. The public names are exported from `qbd`."""

from qbd.operators.base import Counts, Operator
from qbd.operators.fourier import ConjugateSpectrum, PartialDFT, Spectrum, SupportSpectrum
from qbd.operators.matrices import as_operator
from qbd.operators.random_subspace import RandomSubspace

__all__ = [
    "ConjugateSpectrum",
    "Counts",
    "Operator",
    "PartialDFT",
    "RandomSubspace",
    "Spectrum",
    "SupportSpectrum",
    "as_operator",
]
