"""An extrapolation as a spreadsheet whose survival is in live formulas."""
