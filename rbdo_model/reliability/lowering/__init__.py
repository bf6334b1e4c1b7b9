"""From expressions to CasADi."""
