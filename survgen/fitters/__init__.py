"""The classes that users fit with. Each is an adapter over a `Fit`."""
