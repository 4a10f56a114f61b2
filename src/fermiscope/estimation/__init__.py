"""From counts to estimates with error bars."""
