"""Boosts: estimates, the valuation matrix, accrued utility and the decision."""
