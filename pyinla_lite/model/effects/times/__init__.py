"""Reading a column as places on a line: numbers, dates, periods and their codes."""
