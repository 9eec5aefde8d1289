"""CDO tranches and default baskets."""
