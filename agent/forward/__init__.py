"""`cfbmon forward`: a second process that takes data and alarms off the computer.

Start reading at `service.py`. The agent imports only `settings`, so this file must stay light.
"""

from agent.forward.settings import MetricsSettings, MqttSettings, NotifySettings, WebSettings

__all__ = ["MetricsSettings", "MqttSettings", "NotifySettings", "WebSettings"]
