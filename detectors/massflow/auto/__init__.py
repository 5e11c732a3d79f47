"""The default mass-flow method, which needs no settings. See docs/methods/mass-flow-model.md."""

from detectors.massflow.auto.estimator import AutoEstimator

__all__ = ["AutoEstimator"]
