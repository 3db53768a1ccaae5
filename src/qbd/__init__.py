"""Blind deconvolution on a quotient manifold."""
