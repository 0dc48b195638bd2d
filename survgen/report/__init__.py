"""The HTML report, and tables for other documents."""
