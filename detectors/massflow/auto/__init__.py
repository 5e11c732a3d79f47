"""The default mass-flow method. It needs no settings; docs/mass-flow-model.md tells how it works."""

from detectors.massflow.auto.estimator import AutoEstimator

__all__ = ["AutoEstimator"]
