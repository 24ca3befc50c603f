"""What the user states: schema, units, distributions, substances and the Sobol design."""
