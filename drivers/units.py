"""The sizes of units, for everything that converts a weight or a time."""

KG_PER_UNIT = {"mg": 1e-6, "g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237}
KG_PER_UNIT["oz"] = KG_PER_UNIT["lb"] / 16
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
