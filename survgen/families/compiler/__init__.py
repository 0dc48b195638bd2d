"""From the definition of a family to a program for the kernel."""
