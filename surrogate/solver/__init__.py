"""One scenario to fields: boundary layer, wind, turbulence, sources and particles."""
