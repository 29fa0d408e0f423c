"""A large linear program of many blocks, solved on the few blocks that are marginal.

Most units of a commitment are plainly on or off, yet each makes every pivot dearer. So the *master* holds
the shared rows and a core of blocks, with the others at rest. The *pricer* solves each block alone at the
master's duals, and a block that would gain by moving joins the core. When none would, the solution is
optimal for the whole program; before that, the master's objective less those gains is a bound on it.
"""

from pypsa_ward.methods.sifting.session import Position, SiftedSession

__all__ = ["Position", "SiftedSession"]
