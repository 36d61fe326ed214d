"""What every other part shares: pictures, plans, errors and logs."""
