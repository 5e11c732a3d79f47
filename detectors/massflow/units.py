"""Masses, flows and times in words, for the journal."""

SECONDS_PER_HOUR = 3600.0


def mass_text(kg: float, unit: str = "kg") -> str:
    return f"{abs(kg):.0f} {unit}" if abs(kg) >= 100 else f"{abs(kg):.3g} {unit}"


def flow_text(kg_s: float) -> str:
    return mass_text(max(kg_s, 0.0) * SECONDS_PER_HOUR, "kg/h")


def time_text(seconds: float) -> str:
    if seconds < 2 * SECONDS_PER_HOUR:
        return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
    return f"{seconds / SECONDS_PER_HOUR:.1f} h"
