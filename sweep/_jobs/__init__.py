"""What is computed for a block of points, and the stages that a sweep goes through."""
