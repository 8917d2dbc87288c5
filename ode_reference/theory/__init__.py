"""What the papers prove about a community, recognised from its terms."""
