"""Deblurring of images. The public names are exported from `qbd`."""

from qbd.imaging.deblurring import Deblurred, deblur

__all__ = ["Deblurred", "deblur"]
