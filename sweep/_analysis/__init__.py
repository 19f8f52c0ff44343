"""Reading results: figures, reports and exports."""
