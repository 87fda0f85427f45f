"""The demo: a soft PLC and the service, joined by real sockets."""
