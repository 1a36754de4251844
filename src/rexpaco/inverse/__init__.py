"""The inverse problem: penalties, solver, algorithms and the choice of μ."""
