"""Tax and subsidy law, and what it does to a fitted demand."""
