"""The expression language: parsing, calculus, evaluation and interval bounds."""
