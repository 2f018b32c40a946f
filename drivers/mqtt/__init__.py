"""A bench behind an MQTT broker, spoken to in its own topics and payloads."""

from drivers.mqtt.driver import MqttDriver

__all__ = ["MqttDriver"]
