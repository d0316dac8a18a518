"""Training, evaluation, reports and the benchmark. The interface is the command line."""
