"""The service beside the PLC, and the control logic that it runs."""
