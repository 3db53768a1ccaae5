"""Reading and writing files. Formats that need an extra import it when they are first used."""

from qbd.io.image_reading import read_image

__all__ = ["read_image"]
