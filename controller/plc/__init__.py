"""The link to the PLC."""
