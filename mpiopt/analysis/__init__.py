"""What follows the search for a fit: profile intervals, forecasts and sensitivities."""
