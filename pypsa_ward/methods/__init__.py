"""The methods that solve a `Horizon`, and the choice among them."""
