"""Scheduling blocks over periods, under precedence and limits on resources. A block may be a cluster."""
