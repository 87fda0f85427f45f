"""Where to put a tripper car, period by period."""
