"""Links, logarithms and derivatives that keep their digits and their speed."""
