"""From a sweep file to its points, blocks and settings."""
