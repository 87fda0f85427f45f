"""The service's read-only HTTP side: the live page, the metrics and the health checks."""

from controller.web.server import Web

__all__ = ["Web"]
