"""MineLib's instances: ultimate pits, and schedules under limits on resources."""
