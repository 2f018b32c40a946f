"""The operator's page. It knows a campaign only through the run folder, from a process of its own."""

LOOPBACK = "127.0.0.1"
