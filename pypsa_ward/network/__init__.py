"""The network's side of a problem: its topologies, its constraints, their monitor, and prices."""
