"""`optimized-rotations` for a device: circuits, weights and shots that minimise the total error on it."""
