"""Reading data and specs; writing tables, plots and reports."""
