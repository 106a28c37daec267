"""What makes a service a process: MQTT, clocks, requests, workers and systemd."""
