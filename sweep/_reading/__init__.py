"""Reading the files that users write: text, TOML and tables."""
