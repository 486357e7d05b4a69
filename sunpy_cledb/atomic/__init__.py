"""Lines, CHIANTI files, the radiation field and statistical equilibrium."""
