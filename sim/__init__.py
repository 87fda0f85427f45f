"""The plant's stand-in. It shares no model code with the controller."""
