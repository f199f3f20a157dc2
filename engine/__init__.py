"""The calculation and its record. It knows nothing of MQTT, Redis, HTTP or the command line."""
