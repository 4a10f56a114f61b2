"""Models of a device's noise, and what it does to the outcomes of a circuit."""
