"""From fits to a lifetime: life-years, their scenarios and a backtest."""
