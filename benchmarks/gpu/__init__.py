"""`python -m benchmarks gpu`: checking and measuring a real card, in stages that fit a short loan of one."""
