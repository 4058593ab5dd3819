"""What a model hands to the engines. Arrays only: nothing here knows of tables or formulas."""
