"""One measurement method a file: each turns a request into a draft plan."""
