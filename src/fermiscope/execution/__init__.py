"""Running a plan's circuits, and keeping their counts."""
