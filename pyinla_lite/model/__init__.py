"""From a formula, a table and a family to the arrays that the engines fit."""
