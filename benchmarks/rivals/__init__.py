"""What else one might use on the chemostat Daphnia model. Each gives the daily food level of every run."""
