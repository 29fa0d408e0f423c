"""Sifting: a large linear program of many units, solved on the few units that are marginal.

Most units of a commitment are plainly on or off, yet each makes every pivot dearer. So the *restricted
master* holds the linking rows and some of the units, with the others fixed. *Pricing* solves each unit alone
at the master's duals, and a unit that would gain by moving joins the master. When none would, the solution is
optimal for the whole program. Before that, the master's objective less those gains is a Lagrangian bound. See
Bixby, Gregory, Lustig, Marsten and Shanno (1992).
"""

from pypsa_ward.methods.sifting.session import SiftingSession, SiftingState

__all__ = ["SiftingSession", "SiftingState"]
