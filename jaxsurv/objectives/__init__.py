"""What is maximised or integrated: a function of the parameters, given a sample."""
