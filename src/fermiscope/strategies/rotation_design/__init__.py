"""The optimal design of orbital-rotation measurements, behind `optimized-rotations`."""
