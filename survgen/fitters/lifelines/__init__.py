"""What lifelines asks of its subclasses, and the drop-ins for its regressions. Only this knows its private hooks."""
