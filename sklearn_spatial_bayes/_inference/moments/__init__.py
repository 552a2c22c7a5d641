"""A posterior from the moments of instruments, where there is no likelihood."""
