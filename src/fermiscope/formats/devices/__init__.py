"""Error rates from backends, noise models and files."""
