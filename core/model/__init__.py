"""What the problem is: its data, its constraints, the DE and the rates."""
