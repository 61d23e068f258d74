"""What is maximised: the goal of a run, and the formula of an objective."""
