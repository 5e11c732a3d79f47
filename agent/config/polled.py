"""The sections of Modbus scales and signals, at the place where they were released."""

from agent.config.sections import ScaleConfig, SignalConfig
from drivers.modbus.source import Polled

__all__ = ["Polled", "ScaleConfig", "SignalConfig"]
