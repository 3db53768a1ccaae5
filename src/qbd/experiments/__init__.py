"""The paper's experiments, which `qbd reproduce` runs."""

from qbd.experiments.instances import Instance, gaussian_instance

__all__ = ["Instance", "gaussian_instance"]
