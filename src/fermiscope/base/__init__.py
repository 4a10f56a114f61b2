"""What every layer needs: errors, size limits, packed bits, progress and workers."""
