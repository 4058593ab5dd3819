"""What every observation model is made of. Those that users name are in `named/`."""
