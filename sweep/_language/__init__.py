"""The model language: from a model file to checked expressions."""
