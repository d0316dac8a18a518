"""The shipped experiment configs, which `gathershare train` finds by bare name."""
