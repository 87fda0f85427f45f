"""The service under random faults, judged from the PLC's side."""
