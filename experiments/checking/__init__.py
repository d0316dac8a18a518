"""From a learner's choices in the probes to the name of its fault."""
